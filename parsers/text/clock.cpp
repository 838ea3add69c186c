#include "parsers/text/clock.h"

#include <fmt/chrono.h>
#include <fmt/compile.h>

#include <array>
#include <utility>
#include "parsers/text/ascii.h"

namespace sos::text {

std::string utc_time(int64_t microseconds) {
  // Call records come many to a second, and the date costs far more to format than the milliseconds.
  static thread_local std::pair<int64_t, std::string> latest;
  if (const int64_t second = microseconds / 1000000; latest.second.empty() || latest.first != second)
    latest = {second, fmt::format("{:%Y-%m-%dT%H:%M:%S}", fmt::gmtime(second))};
  return fmt::format(FMT_COMPILE("{}.{:03}Z"), latest.second, microseconds / 1000 % 1000);
}

std::optional<int64_t> parse_time(std::string_view text) {
  using namespace std::chrono;
  bool is_valid = true;
  const auto skips = [&](std::string_view any_of) {
    const bool is_there = !text.empty() && any_of.find(text.front()) != std::string_view::npos;
    text.remove_prefix(is_there ? 1 : 0);
    return is_there;
  };
  const auto number = [&](std::string_view separators, size_t digits, uint32_t most) {
    is_valid = is_valid && (separators.empty() || skips(separators)) && text.size() >= digits;
    const auto value = to_number(text.substr(0, digits), most);
    is_valid = is_valid && value;
    text = from(text, digits);
    return value.value_or(0);
  };
  const year_month_day date{year(static_cast<int>(number("", 4, 9999))), month(number("-", 2, 12)),
                            day(number("-", 2, 31))};
  microseconds time = sys_days(date).time_since_epoch();
  if (skips("Tt ")) {
    time += hours(number("", 2, 23));
    time += minutes(number(":", 2, 59));
    if (skips(":")) time += seconds(number("", 2, 60));
    if (skips(".")) {
      for (int64_t unit = 100000; !text.empty() && is_digit(text.front()); unit /= 10)
        time += microseconds(unit * number("", 1, 9));
    }
    if (const int sign = text.starts_with('-') ? 1 : -1; skips("+-")) {
      time += sign * hours(number("", 2, 23));
      time += sign * minutes(number(":", 2, 59));
    } else {
      skips("Zz");
    }
  }
  return is_valid && text.empty() && date.ok() ? std::optional(time.count()) : std::nullopt;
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
