// Time is always passed in. The engine never reads a clock.
#pragma once

#include <chrono>

namespace sos {

using Duration = std::chrono::nanoseconds;
using TimePoint = std::chrono::steady_clock::time_point;
constexpr TimePoint never = TimePoint::max();

}  // namespace sos
