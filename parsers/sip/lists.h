// The two kinds of list inside a header: values between commas, and parameters behind semicolons.
#pragma once

#include <algorithm>
#include <optional>
#include <string_view>

#include "parsers/text/ascii.h"

namespace sos::sip {

// The position just past the quoted string that opens at `quote`; view.size() if it never closes.
[[gnu::noinline]] inline size_t skip_quoted(std::string_view view, size_t quote) {
  size_t at = text::find_any<'"', '\\'>(view, quote + 1);
  while (at < view.size() && view[at] == '\\') at = text::find_any<'"', '\\'>(view, at + 2);
  return at < view.size() ? at + 1 : at;
}

// Takes the first value off `list`. Commas in quotes and in angle brackets do not separate.
inline std::string_view take_value(std::string_view& list) {
  // Most values start with a URI in brackets, which is passed over in one search.
  const size_t start = list.starts_with('<') ? std::min(text::find_any<'>'>(list) + 1, list.size()) : 0;
  size_t at = text::find_any<','>(list, start);
  if (start < at && at < list.size()) at = text::find_any<',', '"', '<'>(list, start);
  while (at < list.size() && list[at] != ',') {
    at = list[at] == '"' ? skip_quoted(list, at) : text::find_any<'>'>(list, at);
    at = text::find_any<',', '"', '<'>(list, at);
  }
  const std::string_view value = text::slice(list, 0, at);
  list = text::from(list, at + 1);
  return text::trim(value);
}

struct Parameter {
  std::string_view whole;  // from its semicolon on
  std::string_view name;
  std::string_view value;  // with its quotes; null if there is no equals sign
};

// Reads the parameter whose semicolon is at `at`, and moves `at` to the next of `Ends` or to the end.
template <char... Ends>
[[gnu::always_inline]] inline Parameter read_parameter(std::string_view view, size_t& at) {
  const size_t start = at;
  at = text::find_any<'=', Ends...>(view, start + 1);
  Parameter parameter{{}, text::trim(text::slice(view, start + 1, at)), {}};
  if (at < view.size() && view[at] == '=') {
    const size_t value = at + 1;
    at = text::find_any<'"', Ends...>(view, value);
    while (at < view.size() && view[at] == '"')
      at = text::find_any<'"', Ends...>(view, skip_quoted(view, at));
    parameter.value = text::trim(text::slice(view, value, at));
  }
  parameter.whole = text::slice(view, start, at);
  return parameter;
}

// The value of the parameter `name`, empty if it has none. Text before the first semicolon is skipped.
inline std::optional<std::string_view> find_parameter(std::string_view view, std::string_view name) {
  for (size_t at = view.starts_with(';') ? 0 : text::find_any<';'>(view); at < view.size();) {
    const Parameter parameter = read_parameter<';'>(view, at);
    if (text::equals_any_case(parameter.name, name)) return parameter.value;
  }
  return std::nullopt;
}

}  // namespace sos::sip
