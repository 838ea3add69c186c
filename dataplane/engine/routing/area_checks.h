// What is valid in the service areas, but is more likely a mistake than meant.
#pragma once

#include "parsers/config/routing.h"

namespace sos::routing {

// Of areas that overlap, that look swapped, that wrap around the earth, that misspell our network, or that no
// route names.
std::vector<std::string> area_warnings(const config::Routing& routing);

}  // namespace sos::routing
