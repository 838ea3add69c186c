#include "parsers/json/value.h"

#include <fmt/core.h>

#include <charconv>

#include "parsers/json/writer.h"

// NOLINTBEGIN(misc-no-recursion): the reader bounds a document's depth
namespace sos::json {
namespace {

// Whether its members alone are too many for one line, which saves writing them to find that out.
bool is_surely_long(const Value& value, size_t limit) {
  size_t size = 0;
  for (const Value& item : value.items())
    size += item.key().size() + item.text().size() + item.items().size() + 1;
  return size > limit;
}

// With a negative `indent`, all on one line.
void write(const Value& value, int indent, std::string& out) {
  if (value.type() == Value::Type::string) return write_string(value.text(), out);
  if (value.type() < Value::Type::array) {
    out += value.is_null() ? "null" : value.text();
    return;
  }
  constexpr size_t short_enough = 90;
  const bool is_object = value.type() == Value::Type::object;
  const bool broken =
      indent >= 0 && (is_surely_long(value, short_enough) || value.dump().size() > short_enough);
  const auto new_line = [&](int depth) { (out += '\n').append(static_cast<size_t>(depth) * 2, ' '); };
  out += is_object ? '{' : '[';
  for (const Value& item : value.items()) {
    if (&item != value.items().data()) out += broken ? "," : ", ";
    if (broken) new_line(indent + 1);
    if (is_object) {
      write_string(item.key(), out);
      out += ": ";
    }
    write(item, broken ? indent + 1 : -1, out);
  }
  if (broken) new_line(indent);
  out += is_object ? '}' : ']';
}

}  // namespace

Value::Value(const Value& other) = default;
Value::Value(Value&& other) noexcept = default;
Value& Value::operator=(const Value& other) = default;
Value& Value::operator=(Value&& other) noexcept = default;
Value::~Value() = default;

Value Value::matrix(std::string text) {
  Value value(std::move(text));
  value.type_ = Type::matrix;
  return value;
}

Value Value::decimal(double number) {
  Value value(decimal_text(number));
  if (value.text() == "null") return {};
  value.type_ = Type::number;
  return value;
}

Value Value::array() {
  Value value;
  value.type_ = Type::array;
  return value;
}

Value Value::array_of(const std::vector<std::string>& texts) {
  Value value = array();
  for (const std::string& text : texts) value.push(text);
  return value;
}

Value Value::object(std::initializer_list<std::pair<std::string_view, Value>> members) {
  Value value;
  value.type_ = Type::object;
  for (const auto& [key, member] : members) value.set(key, member);
  return value;
}

int64_t Value::integer() const {
  int64_t number = 0;
  if (type_ == Type::number) std::from_chars(text_.data(), text_.data() + text_.size(), number);
  return number;
}

const Value& Value::operator[](std::string_view key) const {
  static const Value absent;
  for (const Value& item : items_) {
    if (type_ == Type::object && item.key_ == key) return item;
  }
  return absent;
}

Value* Value::find(std::string_view key) {
  for (Value& item : items_) {
    if (type_ == Type::object && item.key_ == key) return &item;
  }
  return nullptr;
}

Value& Value::set(std::string_view key, Value value) {
  value.key_ = key;
  if (Value* existing = find(key)) return *existing = std::move(value);
  return push(std::move(value));
}

Value& Value::append(std::string_view key, Value value) {
  value.key_ = key;
  return push(std::move(value));
}

Value& Value::find_or_set(std::string_view key, Value initial) {
  return (*this)[key].is_null() ? set(key, std::move(initial)) : *find(key);
}

Value& Value::push(Value value) { return items_.emplace_back(std::move(value)); }

std::string Value::dump() const {
  std::string out;
  write(*this, -1, out);
  return out;
}

std::string Value::pretty() const {
  std::string out;
  write(*this, 0, out);
  return out + '\n';
}

}  // namespace sos::json
// NOLINTEND(misc-no-recursion)
