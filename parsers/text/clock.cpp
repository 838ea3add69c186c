#include "parsers/text/clock.h"

#include <fmt/chrono.h>

#include <array>
#include <utility>
#include "parsers/text/ascii.h"

namespace sos::text {

std::string utc_time(int64_t microseconds) {
  // Call records come many to a second, and the date costs far more to format than the milliseconds.
  static thread_local std::pair<int64_t, std::string> latest;
  if (const int64_t second = microseconds / 1000000; latest.second.empty() || latest.first != second)
    latest = {second, fmt::format("{:%Y-%m-%dT%H:%M:%S}", fmt::gmtime(second))};
  return fmt::format("{}.{:03}Z", latest.second, microseconds / 1000 % 1000);
}

std::optional<std::chrono::seconds> parse_span(std::string_view text) {
  constexpr std::array<int64_t, 4> units{1, 60, 3600, 86400};
  std::optional<std::chrono::seconds> total;
  while (!text.empty()) {
    const size_t end = find_any<'s', 'm', 'h', 'd'>(text);
    const auto count = to_number(text.substr(0, end), 1000000);
    if (!count || end == text.size()) return std::nullopt;
    total = total.value_or(std::chrono::seconds(0)) +
            std::chrono::seconds(*count * units.at(std::string_view("smhd").find(text[end])));
    text.remove_prefix(end + 1);
  }
  return total;
}

}  // namespace sos::text
