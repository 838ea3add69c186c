// The geodetic shapes of RFC 5491 5.2, in PIDF-LO and in LoST. Their positions have the latitude first.
#pragma once

#include "parsers/geo/places.h"
#include "parsers/text/bounded_list.h"
#include "parsers/xml/document.h"

namespace sos::body {

bool is_shape(std::string_view element);

struct Shape {
  geo::Position centre;
  double radius_m = 0;
};
// Returns nullopt if a coordinate is not a valid number, or the reference system is not WGS 84.
std::optional<Shape> read_shape(const xml::Node& element);

using Corners = text::BoundedList<geo::Position, 512>;
// Reads the first LinearRing below `element`. Returns false if it has fewer than three positions, too many,
// or an invalid one.
bool read_ring(const xml::Node& element, bool with_altitude, Corners& corners);

}  // namespace sos::body
