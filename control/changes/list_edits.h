// Changes to the lists of a valid routing.json. What is already as wanted is left as it was written.
#pragma once

#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::control {

// `wanted` has the form of "lists" in routing.json. Its entries are added, or update those that are there;
// with `replace`, all other entries of those lists go. Networks and domains are added to the list's. A list
// that has neither is never made.
system::Result<> merge_lists(json::Value& routing, const json::Value& wanted, bool replace);
// `value` is a number, a URI or a pattern.
system::Result<> remove_entry(json::Value& routing, const std::string& list, const std::string& value);

// `; did you mean ...?` for a name that `object` lacks.
std::string suggest_member(const json::Value& object, const std::string& name);

}  // namespace sos::control
