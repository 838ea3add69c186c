// What a new routing.json would change, in terms of numbers, routes and members.
#pragma once

#include "parsers/config/routing.h"

namespace sos::control {

// A valid routing.json, as it was written and as it is understood.
struct Parsed {
  json::Value document;
  config::Routing routing;
};
tl::expected<Parsed, config::Errors> parse_valid(std::string_view file,
                                                 const config::RoutingChecks& checks = {});

// [{"what", "before", "after"}, ...]; null stands for what is not there. Order and layout are no change.
json::Value diff(const Parsed& before, const Parsed& after);

}  // namespace sos::control
