// A value of From, To, Contact, Route and their like: `"Name" <uri>;parameters` or `uri;parameters`.
#pragma once

#include <optional>
#include <string_view>

#include "parsers/sip/lists.h"
#include "parsers/sip/uri.h"

namespace sos::sip {

struct NameAddress {
  std::string_view uri;
  std::string_view parameters;  // the header's own; without brackets, all behind the URI (RFC 3261 20.10)
};

[[gnu::always_inline]] inline std::optional<NameAddress> parse_name_address(std::string_view value) {
  size_t at = value.starts_with('<') ? 0 : text::find_any<'<', '"', ';'>(value);
  while (at < value.size() && value[at] == '"')
    at = text::find_any<'<', '"', ';'>(value, skip_quoted(value, at));
  if (at < value.size() && value[at] == '<') {
    const size_t close = text::find_any<'>'>(value, at);
    if (close == value.size()) return std::nullopt;
    return NameAddress{text::trim(text::slice(value, at + 1, close)), text::from(value, close + 1)};
  }
  const std::string_view uri = text::trim(text::slice(value, 0, at));
  if (uri.empty() || uri.front() == '"') return std::nullopt;
  return NameAddress{uri, text::from(value, at)};
}

// Each of these is empty if the value lacks the part or cannot be read.
inline std::string_view uri_text_of(std::string_view value) {
  const auto address = parse_name_address(value);
  return address ? address->uri : "";
}

inline Uri uri_of(std::string_view value) { return read_uri(uri_text_of(value)); }

inline std::string_view tag_of(std::string_view value) {
  const auto address = parse_name_address(value);
  if (!address || address->parameters.empty()) return "";
  constexpr std::string_view usual = ";tag=";
  const std::string_view parameters = address->parameters;
  const bool is_alone = parameters.starts_with(usual) &&
                        text::find_any<';', '"'>(parameters, usual.size()) == parameters.size();
  return is_alone ? text::trim(text::from(parameters, usual.size()))
                  : find_parameter(parameters, "tag").value_or("");
}

// A Contact's +sip.instance (RFC 5626 4.1), as it is written: in quotes and angle brackets.
inline std::string_view instance_of(std::string_view contact) {
  const auto address = parse_name_address(contact);
  return address ? find_parameter(address->parameters, "+sip.instance").value_or("") : "";
}

}  // namespace sos::sip
