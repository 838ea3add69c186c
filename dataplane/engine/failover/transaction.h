// The state of one proxied request: its server transaction, and a client transaction for each attempt
// (RFC 3261 16 and 17, RFC 6026).
#pragma once

#include "dataplane/base/tables/hash_index.h"
#include "dataplane/base/tables/timer_heap.h"
#include "dataplane/engine/failover/request_writer.h"
#include "dataplane/engine/routing/snapshot.h"

namespace sos::proxy {

constexpr Duration t1 = std::chrono::milliseconds(500);
constexpr Duration t2 = std::chrono::seconds(4);
constexpr Duration transaction_timeout = 64 * t1;  // Timers B, D, F, H, J, L and M
// Phones give up after 5 to 15 s, so an emergency request is repeated sooner than T1.
constexpr Duration emergency_t1 = std::chrono::milliseconds(100);

// A message that is repeated over UDP at doubling intervals.
struct Repeater {
  TimePoint next = never;
  TimePoint until{};
  Duration interval{};

  void start(const Flow& flow, TimePoint now, Duration first) {
    next = flow.is_stream() ? never : now + first;
    until = now + transaction_timeout;
    interval = first;
  }
  void stop() { next = never; }
  // True if it is time for another copy.
  bool fire(TimePoint now, Duration longest) {
    if (next > now) return false;
    const bool in_time = next < until;
    interval = std::min(2 * interval, longest);
    next = now + interval < until ? now + interval : never;
    return in_time;
  }
};

struct Attempt {
  enum class State : uint8_t { calling, proceeding, completed, accepted };
  enum class Cancel : uint8_t { no, wanted, sent };

  Hop hop;
  State state = State::calling;
  Cancel cancel = Cancel::no;  // `wanted` waits for a provisional response (RFC 3261 9.1)
  bool unreachable = false;
  bool trial = false;
  bool blamed = false;
  bool credited = false;
  TimePoint started;
  Timeline timeline;
  Repeater repeater;  // of the request, and later of its CANCEL
  Attempt* earlier = nullptr;

  // For the timeline.
  uint32_t age(TimePoint now) const {
    return std::max(1U, static_cast<uint32_t>((now - started) / std::chrono::microseconds(1)));
  }
  bool is_final() const { return state >= State::completed; }
  // It may still answer, and its answer would count.
  bool is_in_race() const { return !is_final() && cancel == Cancel::no && !unreachable; }
  bool never_answered() const { return state == State::calling; }
};

struct Transaction {
  enum class State : uint8_t { proceeding, completed, accepted };

  Origin origin;
  State state = State::proceeding;
  bool invite = false;
  bool cancelled = false;  // by its sender
  bool exhausted = false;  // no member is left to try
  Flow reply_to;           // unlike origin.reply_to, it follows a retransmission onto another flow
  uint16_t reply_port = 0;
  uint16_t reconnect_port = 0;

  // In the table's arena. `stored` is the edited request without our own headers, then the inner headers, and
  // then the fixed routes.
  std::string_view stored;
  uint32_t request_line_size = 0;
  uint32_t body_size = 0;
  uint32_t inner_headers_size = 0;
  uint32_t fixed_routes_size = 0;
  std::string_view referrals;
  std::string_view last_response;

  // Pinned while `stored` is there: the route and the attempts' members point into it.
  const routing::Snapshot* snapshot = nullptr;
  const routing::Route* route = nullptr;
  Attempt* latest = nullptr;
  Attempt* current = nullptr;  // the one whose turn it is; null while LoST or DNS is being asked
  bool current_has_won = false;

  bool asking = false;   // an LRF or a LoST server
  uint8_t referral = 0;  // the one whose turn it is
  TimePoint lookup_until;
  TimePoint received_at;
  TimePoint race_started;
  TimePoint ring_until;  // Timer C, once the current attempt has won
  TimePoint move_on_at = never;
  TimePoint give_up_at = never;
  Repeater repeater;  // of a failure, until its ACK

  // The table's own.
  tables::HashLink<Transaction> by_key;
  uint32_t heap_position = tables::not_scheduled;
  uint32_t charged = 0;
  uint16_t source = 0;
  TimePoint linger_until = never;
  Transaction* older = nullptr;
  Transaction* newer = nullptr;

  bool is_emergency() const { return origin.stamp.marks.emergency; }
  std::string_view request() const {
    return stored.substr(0, stored.size() - inner_headers_size - fixed_routes_size);
  }
  std::string_view inner_headers() const { return stored.substr(request().size(), inner_headers_size); }
  // Whose timers and statuses apply to `hop`.
  const config::Pool& pool_of(const Hop& hop) const {
    return *(hop.member != nullptr ? hop.member->pool : route->pool)->config;
  }
  std::string_view fixed_routes() const { return stored.substr(stored.size() - fixed_routes_size); }
  Attempt* attempt(uint8_t number) const {
    Attempt* found = latest;
    while (found != nullptr && found->hop.attempt != number) found = found->earlier;
    return found;
  }
  TimePoint deadline() const {
    TimePoint next = std::min({move_on_at, give_up_at, repeater.next});
    for (const Attempt* each = latest; each != nullptr; each = each->earlier)
      next = std::min(next, each->repeater.next);
    return next;
  }
};

}  // namespace sos::proxy
