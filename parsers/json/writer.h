// Writes JSON straight into a string, where building a Value first would cost too much.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace sos::json {

// Appends `text` in quotes. Bytes that are not UTF-8 become U+FFFD.
void write_string(std::string_view text, std::string& out);

// To ten digits. It is "null" for NaN, and for a number so large that a reader could not take it.
std::string decimal_text(double value);

// Its text is the same as that of Value::dump(). A key must need no escapes; an array's element has none.
class Writer {
 public:
  explicit Writer(std::string& out) : out_(out) {}

  void open_object(std::string_view key = "") { open(key, '{'); }
  void close_object() { close('}'); }
  void open_array(std::string_view key) { open(key, '['); }
  void close_array() { close(']'); }

  void text(std::string_view key, std::string_view value);
  void text_or_null(std::string_view key, std::string_view value);
  void number(std::string_view key, std::optional<int64_t> value);
  void decimal(std::string_view key, double value);
  void flag(std::string_view key, std::optional<bool> value);

 private:
  void begin(std::string_view key);
  void open(std::string_view key, char bracket);
  void close(char bracket);

  std::string& out_;
  bool needs_comma_ = false;
};

}  // namespace sos::json
