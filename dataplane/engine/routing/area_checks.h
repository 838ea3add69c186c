// Warnings about service areas that are valid, but probably not what the operator meant.
#pragma once

#include "parsers/config/routing.h"

namespace sos::routing {

// Warns of areas that overlap, seem to have latitude and longitude swapped, wrap around the earth, misspell
// our network's code, or have no route.
std::vector<std::string> area_warnings(const config::Routing& routing);

}  // namespace sos::routing
