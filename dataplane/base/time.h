// Time is always passed in. Only dataplane/runtime reads a clock.
#pragma once

#include <chrono>

namespace sos::routing {

using Duration = std::chrono::nanoseconds;
using TimePoint = std::chrono::steady_clock::time_point;
constexpr TimePoint never = TimePoint::max();

}  // namespace sos::routing
