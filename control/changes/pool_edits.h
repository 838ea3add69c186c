// Edits one pool or one member in a valid routing.json. Settings that need no change keep their spelling.
#pragma once

#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::control {

// `settings` has the form of a pool in routing.json. If the pool exists, it must have those members, and its
// other settings are updated.
system::Result<> create_pool(json::Value& routing, const std::string& pool, const json::Value& settings);
system::Result<> delete_pool(json::Value& routing, const std::string& pool);

// `member` has the form of a member in routing.json. If the pool already has its URI, its other keys update
// that member.
system::Result<> add_member(json::Value& routing, const std::string& pool, const json::Value& member);
system::Result<> remove_member(json::Value& routing, const std::string& pool, const std::string& uri);
system::Result<> set_drained(json::Value& routing, const std::string& pool, const std::string& uri,
                             bool drained);

}  // namespace sos::control
