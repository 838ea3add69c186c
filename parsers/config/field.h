// Reads typed settings out of a JSON document, and collects every error with its line and key.
#pragma once

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include <list>
#include <memory>
#include "parsers/json/value.h"

namespace sos::config {

struct Error {
  int line = 0;
  std::string key;  // the path from the top, as in "pools.ecscf.members[0].uri"
  std::string message;
};
using Errors = std::vector<Error>;

// "FILE:LINE: KEY: MESSAGE", safe for a terminal.
std::string describe(const Error& error, std::string_view file);
std::string describe(const Errors& errors, std::string_view file);

// {"error": "2 errors ...", "errors": [{"line", "key", "message"}, ...]}
json::Value to_refusal(const Errors& errors);

// `; did you mean "x"?` if one of `names` is close to `word`, else the names that there are.
std::string suggest(std::string_view word, const std::vector<std::string>& names);

struct Schema;

// One value in the document, which may be absent. A getter that finds an invalid value records an error and
// returns its fallback, so that one run reports all errors.
//
// A Field that is constructed on a Schema has no value. It acts as an object or as an array of one element,
// and writes each key, type and range that it is asked for into the Schema. So the functions that read the
// config also generate its JSON Schema.
class Field {
 public:
  Field(const json::Value* value, std::string key, int line, Errors& errors)
      : value_(value),
        key_(std::move(key)),
        line_(value != nullptr ? value->line() : line),
        errors_(&errors) {}

  Field(Schema& schema, Errors& errors) : value_(nullptr), line_(0), errors_(&errors), schema_(&schema) {}

  bool present() const { return value_ != nullptr; }
  bool is(json::Value::Type type) const { return present() && value_->type() == type; }
  // For a setting with two forms, such as a count or an array: whether is(type) equals `wanted`. Always true
  // on a Schema, so that both forms are recorded.
  bool may_be(json::Value::Type type, bool wanted) const { return schema_ != nullptr || is(type) == wanted; }
  std::string name() const { return present() ? value_->key() : ""; }
  int line() const { return line_; }

  void fail(std::string message) const;
  // Records "expected WHAT, found ...".
  void expected(std::string_view what) const;
  // Records an error if the field is absent. `what` describes its value.
  const Field& required(std::string_view what) const;

  bool flag(bool fallback) const;
  uint32_t number(uint32_t fallback, uint32_t least, uint32_t most) const;
  std::chrono::milliseconds milliseconds(std::chrono::milliseconds fallback, uint32_t least,
                                         uint32_t most) const;
  // Returns nullopt if the field is absent or not a string.
  std::optional<std::string> text(std::string_view what = "text in quotes") const;
  // The position of the value among `names`; 0 if absent.
  size_t choice(const std::vector<std::string>& names) const;

  // The result of `parse`, a function from text to an optional.
  template <class Parse>
  auto parsed(std::string_view what, Parse parse) const -> decltype(parse(std::string_view{})) {
    const auto written = text(what);
    if (!written) return std::nullopt;
    auto result = parse(*written);
    if (!result) expected(what);
    return result;
  }

  // An object in another format, such as GeoJSON, for the caller to read. Null if the field is absent or not
  // an object.
  const json::Value* raw_object(std::string_view what) const;
  // This field with another line number, for reporting an error inside a raw_object().
  Field at_line(int line) const { return {nullptr, key_, line, *errors_}; }

  std::vector<Field> elements() const;
  // The members of an object whose keys the user chooses.
  std::vector<Field> members() const;

  // Reads an object with fixed keys: `read` asks for each one, and whatever else is there is an error.
  using Lookup = std::function<Field(const std::string& key)>;
  void object(const std::function<void(const Lookup&)>& read) const;

 private:
  Field child(const json::Value* value, const std::string& name) const;

  void note(const std::string& type,
            std::initializer_list<std::pair<std::string_view, json::Value>> keywords = {}) const;
  std::vector<Field> each_in_schema(const std::string& type) const;

  const json::Value* value_;
  std::string key_;
  int line_;
  Errors* errors_;
  Schema* schema_ = nullptr;
};

// Reads "$schema" and "version", which node.json and routing.json share, and calls `read` for the other keys.
void read_top(const Field& document, const std::function<void(const Field::Lookup&)>& read);
// Parses `file`, checks its "version", and lets `read` take the other keys. The errors are in line order.
Errors read_document(std::string_view file, const std::function<void(const Field::Lookup&)>& read);

// Letters, digits, dots and hyphens.
bool is_domain(std::string_view text);

}  // namespace sos::config
