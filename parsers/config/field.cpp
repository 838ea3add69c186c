#include "parsers/config/field.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <numeric>

#include "parsers/config/schema.h"
#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::config {
namespace {

using Type = json::Value::Type;

size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char c : a) {
    size_t diagonal = row[0]++;
    for (size_t j = 1; j < row.size(); ++j) {
      const size_t changed = diagonal + (text::lower(c) == text::lower(b[j - 1]) ? 0 : 1);
      diagonal = row[j];
      row[j] = std::min({changed, row[j] + 1, row[j - 1] + 1});
    }
  }
  return row.back();
}

std::string quoted_list(const std::vector<std::string>& names) {
  std::string list;
  for (const std::string& name : names) list += (list.empty() ? "\"" : ", \"") + name + '"';
  return list;
}

std::string summary(const json::Value& value) {
  if (value.type() == Type::object) return "an object";
  if (value.type() == Type::array) return value.items().empty() ? "an empty array" : "an array";
  const std::string text = value.dump();
  return text.size() > 80 ? text.substr(0, 80) + "..." : text;
}

}  // namespace

std::string describe(const Error& error, std::string_view file) {
  return text::printable(fmt::format("{}{}: {}{}{}", file,
                                     error.line != 0 ? fmt::format(":{}", error.line) : "", error.key,
                                     error.key.empty() ? "" : ": ", error.message));
}

std::string describe(const Errors& errors, std::string_view file) {
  std::string lines;
  for (const Error& error : errors) lines += (lines.empty() ? "" : "\n") + describe(error, file);
  return lines;
}

json::Value to_refusal(const Errors& errors) {
  json::Value list = json::Value::array();
  for (const Error& error : errors)
    list.push(json::Value::object({{"line", error.line}, {"key", error.key}, {"message", error.message}}));
  return json::Value::object({{"error", fmt::format("the file is refused: {} error{}", errors.size(),
                                                    errors.size() == 1 ? "" : "s")},
                              {"errors", list}});
}

std::string suggest(std::string_view word, const std::vector<std::string>& names) {
  if (names.empty()) return "";
  word = word.substr(0, 100);
  const auto distance = [&](const std::string& name) {
    return word.size() >= 4 && name.starts_with(word) ? 1 : edit_distance(word, name);
  };
  const auto nearest = std::min_element(
      names.begin(), names.end(), [&](const auto& a, const auto& b) { return distance(a) < distance(b); });
  if (distance(*nearest) <= std::max<size_t>(2, word.size() / 3))
    return fmt::format("; did you mean \"{}\"?", *nearest);
  return names.size() > 40 ? "" : "; expected one of " + quoted_list(names);
}

void Field::fail(std::string message) const { errors_->push_back({line_, key_, std::move(message)}); }

void Field::expected(std::string_view what) const {
  fail(present() ? fmt::format("expected {}, found {}", what, summary(*value_))
                 : fmt::format("missing; expected {}", what));
}

void Field::note(const std::string& type,
                 std::initializer_list<std::pair<std::string_view, json::Value>> keywords) const {
  if (schema_ == nullptr) return;
  schema_->allow(type);
  for (const auto& [keyword, value] : keywords) schema_->keywords.set(keyword, value);
}

std::vector<Field> Field::each_in_schema(const std::string& type) const {
  note(type);
  if (!schema_->each) schema_->each = std::make_unique<Schema>();
  return {Field(*schema_->each, *errors_)};
}

const Field& Field::required(std::string_view what) const {
  if (schema_ != nullptr) {
    schema_->required = true;
    schema_->keywords.set("description", what);
  }
  if (!present() || (is(Type::array) && value_->items().empty())) expected(what);
  return *this;
}

bool Field::flag(bool fallback) const {
  note("boolean");
  if (is(Type::boolean)) return value_->is_true();
  if (present()) expected("true or false");
  return fallback;
}

uint32_t Field::number(uint32_t fallback, uint32_t least, uint32_t most) const {
  note("integer", {{"minimum", least}, {"maximum", most}});
  if (fallback >= least) note("integer", {{"default", fallback}});
  if (!present()) return fallback;
  const auto number = is(Type::number) ? text::to_number(value_->text(), most) : std::nullopt;
  if (number && *number >= least) return *number;
  expected(fmt::format("a whole number from {} to {}", least, most));
  return fallback;
}

std::chrono::milliseconds Field::milliseconds(std::chrono::milliseconds fallback, uint32_t least,
                                              uint32_t most) const {
  return std::chrono::milliseconds(number(static_cast<uint32_t>(fallback.count()), least, most));
}

std::optional<std::string> Field::text(std::string_view what) const {
  note("string", {{"description", what}});
  if (is(Type::string)) return value_->text();
  if (present()) expected(what);
  return std::nullopt;
}

size_t Field::choice(const std::vector<std::string>& names) const {
  if (schema_ != nullptr && schema_->types.empty())
    schema_->keywords.set("enum", json::Value::array_of(names));
  const auto written = text("one of " + quoted_list(names));
  if (!written) return 0;
  const auto found = std::find(names.begin(), names.end(), *written);
  if (found != names.end()) return static_cast<size_t>(found - names.begin());
  fail("unknown value " + summary(*value_) + suggest(*written, names));
  return 0;
}

const json::Value* Field::raw_object(std::string_view what) const {
  note("object", {{"description", what}});
  if (present() && !is(Type::object)) expected(what);
  return is(Type::object) ? value_ : nullptr;
}

Field Field::child(const json::Value* value, const std::string& name) const {
  return {value, key_.empty() ? name : key_ + "." + name, line_, *errors_};
}

std::vector<Field> Field::elements() const {
  if (schema_ != nullptr) return each_in_schema("array");
  std::vector<Field> fields;
  if (is(Type::array)) {
    for (const json::Value& item : value_->items()) {
      fields.emplace_back(&item, fmt::format("{}[{}]", key_, fields.size()), line_, *errors_);
    }
  } else if (present()) {
    expected("an array in [ ]");
  }
  return fields;
}

std::vector<Field> Field::members() const {
  if (schema_ != nullptr) return each_in_schema("object");
  std::vector<Field> fields;
  if (!is(Type::object)) {
    if (present()) expected("an object in { }");
    return fields;
  }
  std::map<std::string_view, int> first_lines;
  for (const json::Value& item : value_->items()) {
    const auto [earlier, fresh] = first_lines.emplace(item.key(), item.line());
    if (fresh) {
      fields.push_back(child(&item, item.key()));
    } else {
      child(&item, item.key()).fail(fmt::format("repeated key; it is already on line {}", earlier->second));
    }
  }
  return fields;
}

void Field::object(const std::function<void(const Lookup&)>& read) const {
  note("object");
  if (schema_ != nullptr)
    return read([&](const std::string& key) { return Field(schema_->property(key), *errors_); });
  const std::vector<Field> written = members();
  if (!is(Type::object)) return;
  std::vector<std::string> known;
  read([&](const std::string& key) {
    if (std::find(known.begin(), known.end(), key) == known.end()) known.push_back(key);
    const auto found =
        std::find_if(written.begin(), written.end(), [&](const Field& f) { return f.name() == key; });
    return found != written.end() ? *found : child(nullptr, key);
  });
  for (const Field& field : written) {
    if (std::find(known.begin(), known.end(), field.name()) == known.end()) {
      field.fail("unknown key" + suggest(field.name(), known));
    }
  }
}

void read_top(const Field& document, const std::function<void(const Field::Lookup&)>& read) {
  document.object([&](const Field::Lookup& key) {
    key("$schema").text("where an editor finds this schema");
    const Field version = key("version");
    if (version.number(1, 1, UINT32_MAX) != 1) version.expected("1, the only format that this release reads");
    read(key);
  });
}

Errors read_document(std::string_view file, const std::function<void(const Field::Lookup&)>& read) {
  const auto document = json::parse(file);
  if (!document) return {{document.error().line, "", document.error().message}};
  Errors errors;
  read_top(Field(&*document, "", 1, errors), read);
  std::stable_sort(errors.begin(), errors.end(),
                   [](const Error& a, const Error& b) { return a.line < b.line; });
  return errors;
}

bool is_domain(std::string_view text) {
  return !text.empty() && text.size() <= 253 &&
         text::all_of(text, [](char c) { return text::is_alphanumeric(c) || c == '.' || c == '-'; });
}

}  // namespace sos::config
