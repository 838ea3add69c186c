// Seeded calls through the real engine, over a network that loses, repeats, delays and reorders, to members
// that misbehave. $SOS_SEEDS sets how many seeds run, and $SOS_FIRST_SEED where they start.
#include <gtest/gtest.h>

#include <random>
#include <set>

#include "tests/harness/router.h"

namespace sos::test {
namespace {

using std::chrono::milliseconds;

enum class Manner : uint8_t { working, slow, silent, refusing, stalling, ringing_then_refusing, count };

class Simulation {
 public:
  static constexpr int calls = 25;

  explicit Simulation(uint64_t seed)
      : random_(seed), lossy_(chance(50)), router_("{}", {chance(20) ? 8U : 64U, 4, 4}, 1 + below(2)) {
    for (const char* host : {"10.60.0.11", "10.60.0.12", "10.60.0.13"}) {
      manners_[host] = static_cast<Manner>(below(static_cast<size_t>(Manner::count)));
      router_.probe_answers[host] = manners_[host] == Manner::silent && chance(50) ? 0 : 200;
    }
    for (int number = 0; number < calls; ++number)
      after(milliseconds(below(20000)), [this, number] { dial(number); });
    for (int push = 0; push < 3; ++push)
      after(milliseconds(below(20000)), [this] { router_.configure("{}"); });
  }

  // What went wrong, if anything.
  std::string run() {
    while (now_ < 120s) {
      const milliseconds next = std::min(events_.empty() ? now_ + 1s : events_.begin()->first, now_ + 50ms);
      const Output sent = router_.wait(next - now_);
      now_ = next;
      carry(sent);
      while (!events_.empty() && events_.begin()->first <= now_) events_.extract(events_.begin()).mapped()();
    }
    return verdict();
  }

 private:
  struct Phone {
    Request invite;
    Flow flow;
    milliseconds waiting_since{}, ended{};
    int status = 0;
    bool heard = false, cancelled = false;
  };
  struct Leg {
    Sent invite;
    int last = 0;  // the latest response
    bool acknowledged = false;
  };

  size_t below(size_t limit) { return random_() % limit; }
  bool chance(size_t percent) { return below(100) < percent; }
  void after(milliseconds delay, std::function<void()> event) {
    events_.emplace(now_ + delay, std::move(event));
  }
  // One loss in a row for each message, so that whoever repeats in time gets through.
  void over_the_wire(const std::string& text, const std::function<void()>& arrive) {
    if (lossy_ && chance(15) && lost_.insert(text).second) return;
    for (int copies = lossy_ && chance(10) ? 2 : 1; copies > 0; --copies)
      after(milliseconds(1 + below(lossy_ ? 40 : 1)), arrive);
  }
  void to_router(const std::string& text, const Flow& from) {
    over_the_wire(text, [this, text, from] { carry(router_.receive(text, from)); });
  }
  void carry(const Output& output) {
    // A member that rings and then fails starts the search anew, and so the time that it may take.
    for (const Sent& ringing : output.only("180")) phones_.at(ringing.header("Call-ID")).waiting_since = now_;
    for (const Sent& sent : output)
      over_the_wire(sent.text, [this, sent] { sent.status() != 0 ? at_phone(sent) : at_member(sent); });
  }
  // As a transaction does over UDP.
  void repeat(const std::string& text, const Flow& from, const std::function<bool()>& done) {
    for (milliseconds delay = 0ms; delay < 32s; delay = 2 * delay + 500ms) {
      after(delay, [this, text, from, done] {
        if (!done()) to_router(text, from);
      });
    }
  }

  void dial(int number) {
    const Request invite = router_.new_call(chance(50) ? "tel:112" : "urn:service:sos");
    Phone& phone = phones_[invite.call_id] = {invite, flow("10.45.1." + std::to_string(1 + number)), now_};
    repeat(invite.text(), phone.flow, [&phone] { return phone.heard; });
    if (!chance(15)) return;
    after(milliseconds(below(3000)), [this, &phone] {
      phone.cancelled = phone.heard && phone.status == 0;
      if (phone.cancelled)
        repeat(phone.invite.as("CANCEL").text(), phone.flow, [&phone] { return phone.status != 0; });
    });
  }

  void at_phone(const Sent& response) {
    Phone& phone = phones_.at(response.header("Call-ID"));
    if (!response.header("CSeq").ends_with("INVITE")) return;
    phone.heard = true;
    if (response.status() < 200) return;
    if (phone.status == 0) std::tie(phone.status, phone.ended) = std::pair(response.status(), now_);
    if (response.status() >= 300) return to_router(phone.invite.ack_for(response).text(), phone.flow);
    to_router(in_dialog(phone.invite, response, "ACK").text(), phone.flow);
  }

  void respond(Leg& leg, int status) {
    if (leg.last >= 200) return;
    leg.last = status;
    if (status < 200) return to_router(response_to(leg.invite, status), leg.invite.flow);
    repeat(response_to(leg.invite, status), leg.invite.flow, [&leg] { return leg.acknowledged; });
  }

  void at_member(const Sent& request) {
    const std::string host = request.flow.remote.address.to_string();
    const Manner manner = manners_.at(host);
    if (manner == Manner::silent) return;
    const std::string key = request.header("Call-ID") + host;
    if (!request.start_line().starts_with("INVITE")) {
      if (!legs_.contains(key)) return;
      if (request.start_line().starts_with("ACK")) return void(legs_[key].acknowledged = true);
      to_router(response_to(request, 200), request.flow);
      return respond(legs_[key], 487);
    }
    const auto [place, fresh] = legs_.try_emplace(key, Leg{request});
    Leg& leg = place->second;
    if (leg.invite.header("Via") != request.header("Via")) asked_twice_ = key;
    if (!fresh) return leg.last != 0 ? to_router(response_to(leg.invite, leg.last), request.flow) : void();
    const milliseconds start(manner == Manner::slow ? 300 + below(1500) : 0);
    const auto then = [&](milliseconds delay, int status) {
      after(start + delay, [this, &leg, status] { respond(leg, status); });
    };
    then(0ms, manner == Manner::refusing ? 503 : 100);
    if (manner == Manner::refusing || manner == Manner::stalling) return;
    then(50ms, 180);
    then(milliseconds(100 + below(1000)), manner == Manner::ringing_then_refusing ? 480 : 200);
  }

  std::string verdict() {
    const auto count = [&](Manner manner) {
      return std::count_if(manners_.begin(), manners_.end(),
                           [&](const auto& each) { return each.second == manner; });
    };
    // A call without a transaction cannot move on. The phone's own retransmissions are then all that it has.
    const bool all_had_state = router_.count(Counter::emergency_stateless) == 0;
    // Two members that stall use up the time that a phone will wait.
    const bool must_be_answered = count(Manner::working) > 0 && count(Manner::stalling) < 2;
    for (const auto& [id, phone] : phones_) {
      if (!all_had_state) break;
      std::string story = id + " ended with " + std::to_string(phone.status) + " after " +
                          std::to_string((phone.ended - phone.waiting_since).count()) + " ms";
      if (phone.status != 200 && phone.status != 380 && !(phone.cancelled && phone.status == 487))
        return story;
      if (phone.ended - phone.waiting_since > 15s) return story + ", too late";
      if (must_be_answered && !phone.cancelled && phone.status != 200)
        return story + ", though a member was working";
    }
    for (const auto& [key, leg] : legs_) {
      if (all_had_state && leg.last < 200) return key + " was left ringing";
    }
    if (all_had_state && !asked_twice_.empty()) return asked_twice_ + " was asked twice";
    if (all_had_state && router_.outcomes.size() != calls)
      return "there are " + std::to_string(router_.outcomes.size()) + " records";
    if (router_.engine().transactions().size() + router_.engine().transactions().memory_used() > 0 ||
        router_.snapshot().is_pinned())
      return "state is left";
    return "";
  }

  std::mt19937_64 random_;
  bool lossy_;
  Router router_;
  milliseconds now_{0};
  std::multimap<milliseconds, std::function<void()>> events_;
  std::map<std::string, Manner> manners_;
  std::map<std::string, Phone> phones_;
  std::map<std::string, Leg> legs_;
  std::set<std::string> lost_;
  std::string asked_twice_;
};

uint64_t from_environment(const char* name, uint64_t fallback) {
  return std::getenv(name) != nullptr ? std::stoull(std::getenv(name)) : fallback;
}

TEST(Simulation, EveryCallEndsInTimeReachesAWorkingMemberAndLeavesNothingBehind) {
  const uint64_t first = from_environment("SOS_FIRST_SEED", 1);
  for (uint64_t seed = first; seed < first + from_environment("SOS_SEEDS", 40); ++seed)
    EXPECT_EQ(Simulation(seed).run(), "") << "seed " << seed;
}

}  // namespace
}  // namespace sos::test
