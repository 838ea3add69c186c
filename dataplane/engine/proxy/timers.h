// The timers of RFC 3261 section 17.
#pragma once

#include <algorithm>

#include "dataplane/base/time_point.h"

namespace sos::proxy {

constexpr Duration t1 = std::chrono::milliseconds(500);
constexpr Duration t2 = std::chrono::seconds(4);
constexpr Duration transaction_timeout = 64 * t1;  // Timers B, D, F, H, J, L and M

// Timer A, E or G: says when to send a message again over UDP, at doubling intervals.
struct RetransmitTimer {
  TimePoint next = never;
  TimePoint until{};
  Duration interval{};

  // Over a `reliable` transport it never fires.
  void start(bool reliable, TimePoint now, Duration first_interval) {
    next = reliable ? never : now + first_interval;
    until = now + transaction_timeout;
    interval = first_interval;
  }
  void stop() { next = never; }
  // Returns true if the message is to be sent again now.
  bool fire(TimePoint now, Duration longest_interval) {
    if (next > now) return false;
    const bool in_time = next < until;
    interval = std::min(2 * interval, longest_interval);
    next = now + interval < until ? now + interval : never;
    return in_time;
  }
};

}  // namespace sos::proxy
