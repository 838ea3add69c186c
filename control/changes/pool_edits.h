// Changes to one member of a valid routing.json. What is already as wanted is left as it was written.
#pragma once

#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::control {

// `member` has the form of one in routing.json. If its URI is there, its other keys update that member.
system::Result<> add_member(json::Value& routing, const std::string& pool, const json::Value& member);
system::Result<> remove_member(json::Value& routing, const std::string& pool, const std::string& uri);
system::Result<> set_drained(json::Value& routing, const std::string& pool, const std::string& uri,
                             bool drained);

}  // namespace sos::control
