// Changes to one list of a valid routing.json. Each returns false if the document already is as wanted.
#pragma once

#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::control {

struct ListEdit {
  std::string list;
  std::string value;  // a number or a URI; for removal also a pattern
  bool pattern = false;
  std::string service;                // empty leaves it as it is
  std::string action;                 // likewise
  std::vector<std::string> networks;  // for a list that does not exist yet
};

system::Result<bool> add_entry(json::Value& routing, const ListEdit& edit);
system::Result<bool> remove_entry(json::Value& routing, const ListEdit& edit);

}  // namespace sos::control
