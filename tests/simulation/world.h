// What all actors of one simulation share: the dice, the clock, the events to come and the wire.
#pragma once

#include <algorithm>
#include <functional>
#include <map>
#include <random>
#include <unordered_set>

#include "tests/harness/router.h"

namespace sos::simulation {

using namespace std::chrono_literals;
using std::chrono::milliseconds;
using test::Sent;

class Dice {
 public:
  explicit Dice(uint64_t seed) : random_(seed) {}
  size_t below(size_t limit) { return random_() % limit; }
  bool chance(size_t percent) { return below(100) < percent; }
  milliseconds up_to(milliseconds limit) {
    return milliseconds(below(static_cast<size_t>(limit.count()) + 1));
  }

 private:
  std::mt19937_64 random_;
};

struct Weather {
  size_t loss_percent = 0;
  size_t repeat_percent = 0;
  milliseconds jitter{0};
};

class World {
 public:
  using Event = std::function<void()>;
  using Receiver = std::function<void(const std::string& text, const Flow& from)>;

  World(Dice& rolls, const Weather& weather, Receiver router)
      : dice(rolls), weather_(weather), router_(std::move(router)) {}

  void after(milliseconds delay, Event event) { events.emplace(now + delay, std::move(event)); }

  // The same bytes are lost only once, so that whoever repeats in time gets through.
  void carry(const std::string& text, const Flow& flow, const Event& arrive) {
    if (flow.is_stream()) return after(1ms, arrive);
    if (dice.chance(weather_.loss_percent) && lost_.insert(std::hash<std::string>()(text)).second) return;
    for (int copies = dice.chance(weather_.repeat_percent) ? 2 : 1; copies > 0; --copies)
      after(1ms + dice.up_to(weather_.jitter), arrive);
  }
  void to_router(const std::string& text, const Flow& from) {
    carry(text, from, [this, text, from] { router_(text, from); });
  }

  // As a transaction does over UDP (RFC 3261 17): until `send` returns false, or for 32 s.
  void repeat(const std::function<bool()>& send, milliseconds longest = 4s, milliseconds interval = 500ms,
              milliseconds left = 32s) {
    if (!send() || interval >= left) return;
    after(interval, [=, this] { repeat(send, longest, std::min(2 * interval, longest), left - interval); });
  }

  Dice& dice;
  milliseconds now{0};
  std::multimap<milliseconds, Event> events;

 private:
  Weather weather_;
  Receiver router_;
  std::unordered_set<size_t> lost_;
};

inline std::string method_of(const test::SipText& message) {
  const std::string cseq = message.header("CSeq");
  return cseq.substr(cseq.find(' ') + 1);
}

}  // namespace sos::simulation
