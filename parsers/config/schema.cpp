#include "parsers/config/schema.h"

#include <algorithm>

namespace sos::config {

using json::Value;

void Schema::allow(const std::string& type) {
  if (std::count(types.begin(), types.end(), type) == 0) types.push_back(type);
}

Schema& Schema::property(const std::string& name) {
  for (auto& [key, schema] : properties) {
    if (key == name) return schema;
  }
  return properties.emplace_back(name, Schema{}).second;
}

// NOLINTNEXTLINE(misc-no-recursion): a tree
Value Schema::to_json() const {
  Value result = Value::object();
  if (!types.empty()) result.set("type", types.size() == 1 ? Value(types.front()) : Value::array_of(types));
  for (const Value& keyword : keywords.items()) result.set(keyword.key(), keyword);
  if (each)
    result.set(std::count(types.begin(), types.end(), "array") > 0 ? "items" : "additionalProperties",
               each->to_json());
  if (properties.empty()) return result;
  Value members = Value::object();
  Value needed = Value::array();
  for (const auto& [key, schema] : properties) {
    members.set(key, schema.to_json());
    if (schema.required) needed.push(key);
  }
  if (!needed.items().empty()) result.set("required", needed);
  result.set("additionalProperties", false);
  result.set("properties", members);
  return result;
}

Value schema_of(const std::string& title, const std::function<void(const Field::Lookup&)>& read) {
  Schema top;
  top.keywords = Value::object({{"$schema", "http://json-schema.org/draft-07/schema#"}, {"title", title}});
  Errors ignored;
  read_top(Field(top, ignored), read);
  return top.to_json();
}

}  // namespace sos::config
