// What all actors of one simulation share: the dice, the clock, the events to come and the wire.
#pragma once

#include <algorithm>
#include <chrono>
#include <functional>
#include <map>
#include <ostream>
#include <random>
#include <unordered_set>

#include "tests/simulation/message.h"

namespace sos::simulation {

using namespace std::chrono_literals;
using std::chrono::milliseconds;

class Dice {
 public:
  explicit Dice(uint64_t seed) : random_(seed) {}
  size_t below(size_t limit) { return random_() % limit; }
  bool chance(size_t percent) { return below(100) < percent; }
  template <class Enum>
  Enum pick(Enum count) {
    return static_cast<Enum>(below(static_cast<size_t>(count)));
  }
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

struct Period {
  milliseconds from{0}, to = milliseconds::max();
  bool overlaps(const Period& other) const { return from <= other.to && other.from <= to; }
};

class World {
 public:
  using Event = std::function<void()>;

  World(Dice& rolls, const Weather& weather, std::ostream* trace)
      : dice(rolls), weather_(weather), trace_(trace) {}

  void after(milliseconds delay, Event event) { events.emplace(now + delay, std::move(event)); }

  // Carries a datagram. The same bytes are lost only once, so that whoever repeats in time gets through.
  void carry(const Message& message, const Event& arrive) {
    if (dice.chance(weather_.loss_percent) && lost_.insert(std::hash<std::string>()(message.text)).second)
      return;
    for (int copies = dice.chance(weather_.repeat_percent) ? 2 : 1; copies > 0; --copies)
      after(1ms + dice.up_to(weather_.jitter), arrive);
  }

  // As a transaction does over UDP (RFC 3261 17): until `send` returns false, or for 32 s.
  void repeat(const std::function<bool()>& send, milliseconds longest = 4s, milliseconds interval = 500ms,
              milliseconds left = 32s) {
    if (!send() || interval >= left) return;
    after(interval, [=, this] { repeat(send, longest, std::min(2 * interval, longest), left - interval); });
  }

  bool is_traced() const { return trace_ != nullptr; }
  void note(const std::string& what) const {
    if (is_traced()) *trace_ << now.count() << ' ' << what << '\n';
  }

  Dice& dice;
  milliseconds now{0};
  std::multimap<milliseconds, Event> events;

 private:
  Weather weather_;
  std::ostream* trace_;
  std::unordered_set<size_t> lost_;
};

}  // namespace sos::simulation
