#include "parsers/json/writer.h"

#include <fmt/format.h>

#include <array>
#include <cmath>

#include "parsers/text/unicode.h"

namespace sos::json {
namespace {

// Whether a byte stands for itself in a string.
constexpr auto is_plain = [] {
  std::array<bool, 256> table{};
  for (size_t byte = ' '; byte < 0x7F; ++byte) table[byte] = byte != '"' && byte != '\\';
  return table;
}();

}  // namespace

void write_string(std::string_view text, std::string& out) {
  out += '"';
  while (!text.empty()) {
    size_t plain = 0;
    while (plain < text.size() && is_plain[static_cast<unsigned char>(text[plain])]) ++plain;
    out += text.substr(0, plain);
    text.remove_prefix(plain);
    if (text.empty()) break;
    const size_t length = text::utf8_length(text);
    const auto first = static_cast<unsigned char>(text.front());
    if (length == 0) {
      out += "\\ufffd";
    } else if (first == '"' || first == '\\') {
      (out += '\\') += text.front();
    } else if (first == '\n' || first == '\r') {
      out += first == '\n' ? "\\n" : "\\r";
    } else if (first < 0x20 || first == 0x7F) {
      out += fmt::format("\\u{:04x}", first);
    } else if (first == 0xC2 && static_cast<unsigned char>(text[1]) < 0xA0) {  // C1 controls
      out += fmt::format("\\u{:04x}", static_cast<unsigned char>(text[1]));
    } else {
      out += text.substr(0, length);
    }
    text.remove_prefix(length == 0 ? 1 : length);
  }
  out += '"';
}

std::string decimal_text(double value) {
  return std::abs(value) < 1e308 ? fmt::format("{:.10g}", value) : "null";
}

void Writer::append_string(std::string_view value) {
  bool is_all_plain = !value.empty();
  for (const char c : value) is_all_plain &= is_plain[static_cast<unsigned char>(c)];
  if (is_all_plain) {
    append("\"");
    append(value);
    append("\"");
  } else {
    std::string quoted;
    write_string(value, quoted);
    append(quoted);
  }
}

void Writer::append_number(int64_t value) {
  const fmt::format_int digits(value);
  append({digits.data(), digits.size()});
}

}  // namespace sos::json
