// Changes to the routes of a valid routing.json.
#pragma once

#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::control {

// `route` has the form of one in routing.json. It replaces the route for its service and area, if there is
// one.
system::Result<> add_route(json::Value& routing, const json::Value& route);
system::Result<> remove_route(json::Value& routing, const json::Value& route);

// `psaps` is [{"area", "service", "uri"}, ...]. Each gets a route, to a pool with that SIP URI or through a
// BGCF to that number. A route whose pool has the URI already is left as it is.
system::Result<> route_areas(json::Value& routing, const json::Value& psaps);

}  // namespace sos::control
