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

void Writer::begin(std::string_view key) {
  if (needs_comma_) out_ += ", ";
  needs_comma_ = true;
  if (!key.empty()) ((out_ += '"') += key) += "\": ";
}

void Writer::open(std::string_view key, char bracket) {
  begin(key);
  out_ += bracket;
  needs_comma_ = false;
}

void Writer::close(char bracket) {
  out_ += bracket;
  needs_comma_ = true;
}

void Writer::text(std::string_view key, std::string_view value) {
  begin(key);
  write_string(value, out_);
}

void Writer::text_or_null(std::string_view key, std::string_view value) {
  if (!value.empty()) return text(key, value);
  begin(key);
  out_ += "null";
}

void Writer::number(std::string_view key, std::optional<int64_t> value) {
  begin(key);
  out_ += value ? fmt::format_int(*value).c_str() : "null";
}

void Writer::decimal(std::string_view key, double value) {
  begin(key);
  out_ += decimal_text(value);
}

void Writer::flag(std::string_view key, std::optional<bool> value) {
  begin(key);
  out_ += !value ? "null" : *value ? "true" : "false";
}

}  // namespace sos::json
