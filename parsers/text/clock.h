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
// Reads a date, as in 2026-03-01, which a time of day and then Z or an offset may follow (RFC 3339). Seconds
// may be left out, and without an offset it is in UTC. Returns microseconds since 1970.
std::optional<int64_t> parse_time(std::string_view text);
// As in "90s", "5m", "1h30m" or "2d".
std::optional<std::chrono::seconds> parse_span(std::string_view text);

}  // namespace sos::text
