// Edits the lists of a valid routing.json. Entries that need no change keep their spelling.
#pragma once

#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::control {

// `wanted` has the form of "lists" in routing.json. Its entries are added, or update existing ones; `replace`
// also removes all other entries of those lists. Its networks and domains are added. A new list is created
// only if it has a network or a domain.
system::Result<> merge_lists(json::Value& routing, const json::Value& wanted, bool replace);
// `value` is a number, a URI or a pattern.
system::Result<> remove_entry(json::Value& routing, const std::string& list, const std::string& value);

// `; did you mean ...?` for a name that `object` lacks.
std::string suggest_member(const json::Value& object, const std::string& name);

}  // namespace sos::control
