#include "parsers/text/unicode.h"

#include <fmt/core.h>
#include <iconv.h>

#include <algorithm>
#include <memory>

#include "parsers/text/ascii.h"

namespace sos::text {
namespace {

using namespace std::string_view_literals;

// Detects UTF-16 and UTF-32 by the byte-order mark. Without one, UTF-16 shows by the zero byte in its first
// character, which we expect to be ASCII.
const char* wide_encoding(std::string_view file) {
  if (file.starts_with("\xFF\xFE\0\0"sv)) return "UTF-32LE";
  if (file.starts_with("\0\0\xFE\xFF"sv)) return "UTF-32BE";
  if (file.size() < 2) return nullptr;
  if (file.starts_with("\xFF\xFE") || (file[0] != 0 && file[1] == 0)) return "UTF-16LE";
  if (file.starts_with("\xFE\xFF") || (file[0] == 0 && file[1] != 0)) return "UTF-16BE";
  return nullptr;
}

tl::expected<std::string, std::string> convert(std::string input, const char* encoding) {
  iconv_t opened = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<intptr_t>(opened) == -1) return tl::make_unexpected("save the file as UTF-8");
  const std::unique_ptr<void, decltype(&iconv_close)> converter(opened, iconv_close);
  std::string output(input.size() * 3, '\0');
  char* in = input.data();
  char* out = output.data();
  size_t in_left = input.size();
  size_t out_left = output.size();
  if (iconv(converter.get(), &in, &in_left, &out, &out_left) == static_cast<size_t>(-1)) {
    return tl::make_unexpected(
        fmt::format("the file starts as {} but breaks off at byte {}; save it as UTF-8", encoding,
                    input.size() - in_left));
  }
  output.resize(output.size() - out_left);
  return output;
}

bool is_control(std::string_view character) {
  const auto byte = [&](size_t i) { return static_cast<unsigned char>(character[i]); };
  if (character.size() == 1) return byte(0) < 0x20 || byte(0) == 0x7F;
  if (character.size() == 2) return byte(0) == 0xC2 && byte(1) < 0xA0;
  const bool separator_or_override = character.starts_with("\xE2\x80") && byte(2) >= 0xA8 && byte(2) <= 0xAE;
  return separator_or_override || (character.starts_with("\xE2\x81") && byte(2) >= 0xA6 && byte(2) <= 0xA9);
}

}  // namespace

size_t utf8_length(std::string_view bytes) {
  if (bytes.empty()) return 0;
  const auto first = static_cast<unsigned char>(bytes[0]);
  if (first < 0x80) return 1;
  if (first < 0xC2 || first > 0xF4) return 0;
  const size_t length = first < 0xE0 ? 2 : (first < 0xF0 ? 3 : 4);
  if (bytes.size() < length) return 0;
  uint32_t code = first & (0x7FU >> length);
  for (size_t i = 1; i < length; ++i) {
    const auto next = static_cast<unsigned char>(bytes[i]);
    if ((next & 0xC0) != 0x80) return 0;
    code = code << 6 | (next & 0x3FU);
  }
  const bool overlong = (length == 3 && code < 0x800) || (length == 4 && code < 0x10000);
  return overlong || code > 0x10FFFF || (code >= 0xD800 && code < 0xE000) ? 0 : length;
}

tl::expected<std::string, std::string> to_utf8(std::string_view file) {
  tl::expected<std::string, std::string> result = std::string(file);
  if (const char* encoding = wide_encoding(file)) result = convert(std::string(file), encoding);
  while (result && result->starts_with("\xEF\xBB\xBF")) result->erase(0, 3);
  return result;
}

tl::expected<std::string, std::string> to_utf8_from_any(std::string_view file) {
  return to_utf8(file).map([](const std::string& bytes) {
    std::string result;
    for (size_t at = 0; at < bytes.size();) {
      const size_t length = utf8_length(std::string_view(bytes).substr(at));
      result += length > 0 ? bytes.substr(at, length) : convert(bytes.substr(at, 1), "CP1252").value_or("?");
      at += std::max<size_t>(length, 1);
    }
    return result;
  });
}

std::string printable(std::string_view bytes) {
  std::string result;
  while (!bytes.empty()) {
    const size_t length = utf8_length(bytes);
    const std::string_view character = bytes.substr(0, length == 0 ? 1 : length);
    if (length == 0 || is_control(character)) {
      for (const char c : character) result += fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
    } else {
      result += character;
    }
    bytes.remove_prefix(character.size());
  }
  return result;
}

std::string valid_utf8(std::string_view bytes) {
  if (std::ranges::all_of(bytes, [](unsigned char byte) { return byte < 0x80; })) return std::string(bytes);
  std::string valid;
  while (!bytes.empty()) {
    const size_t length = utf8_length(bytes);
    valid += length == 0 ? "\uFFFD" : bytes.substr(0, length);
    bytes.remove_prefix(std::max<size_t>(length, 1));
  }
  return valid;
}

std::string lower_case(std::string_view view) {
  std::string result(view);
  for (char& c : result) c = lower(c);
  return result;
}

}  // namespace sos::text
