// Changes to the routes of a valid routing.json.
#pragma once

#include <set>
#include <string>
#include <vector>

#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::control {

// `route` has the form of one in routing.json. It replaces the route for its service and area, if there is
// one.
system::Result<> add_route(json::Value& routing, const json::Value& route);
system::Result<> remove_route(json::Value& routing, const json::Value& route);

// `routes` is [{"area", "service"}, ...]. Returns the pools that they led to.
std::set<std::string> remove_routes(json::Value& routing, const json::Value& routes);

// `psaps` is [{"area", "service", "uri"}, ...]. Each gets a route, to a pool with that SIP URI or through a
// BGCF to that number. A route whose pool has the URI already is left as it is, with a warning if its
// calls go to another member. Returns the warnings.
system::Result<std::vector<std::string>> route_areas(json::Value& routing, const json::Value& psaps);
// The name of the pool that an import makes for a SIP URI. It depends on nothing else, so the order of a
// file's features does not count.
std::string pool_name_for(const std::string& uri);

// Removes those of the pools `names` that an import has made and no route names any more. Such a pool would
// raise alarms once its PSAP is gone.
void remove_unused_imported_pools(json::Value& routing, std::set<std::string> names);

}  // namespace sos::control
