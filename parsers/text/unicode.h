// Text on its way in from a user's file, and on its way out to a terminal or a log.
#pragma once

#include <string>
#include <string_view>
#include <tl/expected.hpp>

namespace sos::text {

// The length of the valid UTF-8 character at the start of `bytes`, or 0.
size_t utf8_length(std::string_view bytes);

// A saved file as UTF-8 without a byte-order mark. It may be UTF-8, UTF-16 or UTF-32.
tl::expected<std::string, std::string> to_utf8(std::string_view file);
// Like to_utf8(), but reads invalid bytes as Windows-1252. ASCII text comes out right for any Windows code
// page.
tl::expected<std::string, std::string> to_utf8_from_any(std::string_view file);

// `bytes` with control characters, direction overrides and invalid UTF-8 spelled as \xNN, so that they can
// neither start a log line nor drive a terminal.
std::string printable(std::string_view bytes);

// `bytes` with U+FFFD in place of each one that is not UTF-8, as a JSON string has it.
std::string valid_utf8(std::string_view bytes);

std::string lower_case(std::string_view view);

}  // namespace sos::text
