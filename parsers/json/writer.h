// Writes JSON straight into a string, where building a Value first would cost too much.
#pragma once

#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

namespace sos::json {

// Appends `text` in quotes. Bytes that are not UTF-8 become U+FFFD.
void write_string(std::string_view text, std::string& out);

// To ten digits. It is "null" for NaN, and for a number so large that a reader could not take it.
std::string decimal_text(double value);

// Its text is the same as that of Value::dump(). A key must need no escapes; an array's element has none.
// The functions are inline, since a literal key is then copied with one or two instructions.
class Writer {
 public:
  // Starts a new text, and keeps the memory.
  Writer& clear() {
    size_ = 0;
    needs_comma_ = false;
    return *this;
  }
  std::string_view view() const { return {bytes_.data(), size_}; }

  void open_object(std::string_view key = "") { open(key, "{"); }
  void close_object() { close("}"); }
  void open_array(std::string_view key) { open(key, "["); }
  void close_array() { close("]"); }

  [[gnu::always_inline]] void text(std::string_view key, std::string_view value) {
    begin(key);
    append_string(value);
  }
  [[gnu::always_inline]] void text_or_null(std::string_view key, std::string_view value) {
    begin(key);
    value.empty() ? append("null") : append_string(value);
  }
  [[gnu::always_inline]] void number(std::string_view key, std::optional<int64_t> value) {
    begin(key);
    value ? append_number(*value) : append("null");
  }
  void decimal(std::string_view key, double value) {
    begin(key);
    append(decimal_text(value));
  }
  void flag(std::string_view key, std::optional<bool> value) {
    begin(key);
    append(!value ? "null" : *value ? "true" : "false");
  }

 private:
  // `piece` is not empty.
  [[gnu::always_inline]] void append(std::string_view piece) {
    if (size_ + piece.size() > bytes_.size()) bytes_.resize(2 * (size_ + piece.size()));
    std::memcpy(&bytes_[size_], piece.data(), piece.size());
    size_ += piece.size();
  }
  void append_string(std::string_view value);
  void append_number(int64_t value);
  [[gnu::always_inline]] void begin(std::string_view key) {
    if (std::exchange(needs_comma_, true)) append(", ");
    if (key.empty()) return;
    append("\"");
    append(key);
    append("\": ");
  }
  void open(std::string_view key, std::string_view bracket) {
    begin(key);
    append(bracket);
    needs_comma_ = false;
  }
  void close(std::string_view bracket) {
    append(bracket);
    needs_comma_ = true;
  }

  std::string bytes_;  // only the first size_ count
  size_t size_ = 0;
  bool needs_comma_ = false;
};

}  // namespace sos::json
