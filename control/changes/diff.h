// What a new routing.json would change, in terms of numbers, routes and members.
#pragma once

#include "parsers/config/routing.h"
#include "parsers/config/routing_file.h"

namespace sos::control {

// A valid routing.json, both as a JSON document and as parsed settings.
struct Parsed {
  json::Value document;  // of the file's outline
  config::Routing routing;
  config::RoutingFile file;
};
tl::expected<Parsed, config::Errors> parse_valid(std::string_view file,
                                                 const config::RoutingChecks& checks = {});

// Returns [{"what", "before", "after"}, ...], with null for a side on which the item is absent. Differences
// in order and white space are ignored.
json::Value diff(const Parsed& before, const Parsed& after);

}  // namespace sos::control
