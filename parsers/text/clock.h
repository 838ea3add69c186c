// Times and spans as people write them.
#pragma once

#include <chrono>
#include <optional>
#include <string>

namespace sos::text {

inline int64_t microseconds_now() {
  return std::chrono::system_clock::now().time_since_epoch() / std::chrono::microseconds(1);
}
inline int64_t seconds_now() { return microseconds_now() / 1000000; }

// As in 2026-03-01T09:30:00.250Z, from microseconds since 1970.
std::string utc_time(int64_t microseconds);
// As in "90s", "5m", "1h30m" or "2d".
std::optional<std::chrono::seconds> parse_span(std::string_view text);

}  // namespace sos::text
