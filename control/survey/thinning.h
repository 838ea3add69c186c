// Borders with fewer corners, for drawing. A browser is too slow for the millions that a country has.
#pragma once

#include <vector>

#include "parsers/geo/places.h"

namespace sos::survey {

// No border moves by more than `tolerance` degrees. A ring keeps at least three corners, so a small area
// stays visible. Any thread may call it.
std::vector<geo::Polygon> thinned(const std::vector<geo::Polygon>& polygons, double tolerance);

}  // namespace sos::survey
