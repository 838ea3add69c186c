#include "parsers/json/writer.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::json {
namespace {

// Whether a byte stands for itself in a string.
constexpr auto is_plain = [] {
  std::array<bool, 256> table{};
  for (size_t byte = ' '; byte < 0x7F; ++byte) table[byte] = byte != '"' && byte != '\\';
  return table;
}();

bool is_all_plain(std::string_view text) {
  if (text.size() < 16)
    return text::all_of(text, [](char c) { return is_plain[static_cast<unsigned char>(c)]; });
  for (size_t at = 0; at < text.size(); at += 16) {
    const __m128i block =
        _mm_loadu_si128(reinterpret_cast<const __m128i*>(text.data() + std::min(at, text.size() - 16)));
    // As signed numbers, the bytes beyond ASCII are below a space too.
    if (_mm_movemask_epi8(_mm_cmplt_epi8(block, _mm_set1_epi8(' '))) != 0 ||
        text::matches_in<'"', '\\', '\x7F'>(block) != 0)
      return false;
  }
  return true;
}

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
  if (!value.empty() && is_all_plain(value)) {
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
