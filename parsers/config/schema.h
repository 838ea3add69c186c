// JSON Schemas of the config files, for editors. The readers themselves write them: see Field.
#pragma once

#include "parsers/config/field.h"

namespace sos::config {

// The schema of one value, collected from the calls that the config readers make on its Field.
// NOLINTNEXTLINE(misc-no-recursion): a tree
struct Schema {
  json::Value keywords = json::Value::object();
  std::vector<std::string> types;
  std::list<std::pair<std::string, Schema>> properties;
  std::unique_ptr<Schema> each;  // of an array's elements, or of the members that the user names
  bool required = false;

  void allow(const std::string& type);
  Schema& property(const std::string& name);
  json::Value to_json() const;
};

// `read` is what read_document takes.
json::Value schema_of(const std::string& title, const std::function<void(const Field::Lookup&)>& read);

}  // namespace sos::config
