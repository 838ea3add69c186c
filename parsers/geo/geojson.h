// The surfaces of a GeoJSON object (RFC 7946), as GIS tools write it.
#pragma once

#include <tl/expected.hpp>

#include "parsers/geo/places.h"
#include "parsers/json/value.h"

namespace sos::geo {

// Takes a Polygon, a MultiPolygon, a GeometryCollection, a Feature or a FeatureCollection. Altitudes, points
// and foreign members are ignored; rings may wind either way, and need not be closed.
// With `past_180`, a longitude may run on past the antimeridian, for cut_at_antimeridian().
tl::expected<std::vector<Polygon>, json::SyntaxError> read_geojson(const json::Value& object,
                                                                   bool past_180 = false);

// Refuses a "crs" member that names anything but longitude and latitude.
tl::expected<void, json::SyntaxError> check_reference_system(const json::Value& object);

// Refuses a layer that an ArcGIS or WFS server has cut short.
tl::expected<void, json::SyntaxError> check_not_truncated(const json::Value& layer);

// A Polygon or a MultiPolygon that read_geojson reads back exactly.
json::Value to_geojson(const std::vector<Polygon>& polygons);

}  // namespace sos::geo
