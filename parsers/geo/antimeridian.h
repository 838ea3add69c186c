// Cuts polygons at 180 degrees of longitude, as RFC 7946 3.1.9 asks and many exports do not.
#pragma once

#include <optional>
#include <vector>

#include "parsers/geo/places.h"

namespace sos::geo {

// Whether it has an edge that spans more than half the earth, or a longitude past 180 degrees. A band from
// -180 to 180 is meant as it is.
bool crosses_antimeridian(const Polygon& polygon);

// Each edge is taken to go the short way. Returns nothing if the polygon then runs round a pole.
std::optional<std::vector<Polygon>> cut_at_antimeridian(Polygon polygon);

}  // namespace sos::geo
