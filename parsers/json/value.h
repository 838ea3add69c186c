// A JSON document that remembers the order of its keys and the line of each value.
#pragma once

#include <concepts>
#include <cstdint>
#include <initializer_list>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <utility>
#include <vector>

namespace sos::json {

// NOLINTBEGIN(misc-no-recursion): a tree
class Value {
 public:
  // A matrix is an array of arrays of numbers, to any depth. It is kept as text without space, since the
  // millions of coordinates in a map would take a gigabyte as values.
  enum class Type : uint8_t { null, boolean, number, string, matrix, array, object };

  // NOLINTBEGIN(google-explicit-constructor): so that a document can be written as a literal
  Value() = default;
  Value(bool flag) : type_(Type::boolean), text_(flag ? "true" : "false") {}
  template <std::integral Integer>
  Value(Integer number) : type_(Type::number), text_(std::to_string(number)) {}
  Value(std::string text) : type_(Type::string), text_(std::move(text)) {}
  Value(std::string_view text) : Value(std::string(text)) {}
  Value(const char* text) : Value(std::string(text)) {}
  // NOLINTEND(google-explicit-constructor)
  Value(const Value& other);
  Value(Value&& other) noexcept;
  Value& operator=(const Value& other);
  Value& operator=(Value&& other) noexcept;
  ~Value();

  static Value array();
  static Value array_of(const std::vector<std::string>& texts);
  static Value matrix(std::string text);
  static Value decimal(double number);  // `number` must be finite
  static Value object(std::initializer_list<std::pair<std::string_view, Value>> members = {});

  Type type() const { return type_; }
  bool is_null() const { return type_ == Type::null; }
  int line() const { return line_; }                 // 0 unless it was read from text
  const std::string& key() const { return key_; }    // its name, if it is a member of an object
  const std::string& text() const { return text_; }  // a string's content; a number as it was written
  bool is_true() const { return type_ == Type::boolean && text_ == "true"; }
  int64_t integer() const;  // 0 if the value is not a number

  // An array's elements or an object's members. A key that was read twice is here twice.
  const std::vector<Value>& items() const { return items_; }
  std::vector<Value>& items() { return items_; }
  // A null value if there is no such member.
  const Value& operator[](std::string_view key) const;
  Value* find(std::string_view key);
  Value& set(std::string_view key, Value value);
  // Like set(), for a key that is known to be new. It does not look through the others.
  Value& append(std::string_view key, Value value);
  // Returns the member `key`, after setting it to `initial` if it is absent or null.
  Value& find_or_set(std::string_view key, Value initial);
  Value& push(Value value);

  // On one line. Bytes that are not UTF-8 become U+FFFD.
  std::string dump() const;
  // Indented, with small objects and arrays on one line.
  std::string pretty() const;

 private:
  friend class Reader;

  Type type_ = Type::null;
  int line_ = 0;
  std::string key_;
  std::string text_;
  std::vector<Value> items_;
};
// NOLINTEND(misc-no-recursion)

struct SyntaxError {
  int line;
  std::string message;
};

// Takes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.
tl::expected<Value, SyntaxError> parse(std::string_view file);

}  // namespace sos::json
