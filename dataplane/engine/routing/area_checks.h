// Warnings about service areas that are valid, but probably not what the operator meant.
#pragma once

#include <set>

#include "parsers/config/routing.h"

namespace sos::routing {

// Warns of areas that overlap, seem to have latitude and longitude swapped, wrap around the earth, misspell
// our network's code, take the calls of another area's service, or have no route.
std::vector<std::string> area_warnings(const config::Routing& routing);

using Services = std::set<std::string>;
// For each area, the services that it has a route for.
std::vector<Services> services_by_area(const config::Routing& routing);
// Whether two areas with routes for these would vie for a place. Those for different services, such as the
// police's and the fire brigade's, are meant to overlap. An area without a route may yet get any.
bool compete(const Services& first, const Services& second);

}  // namespace sos::routing
