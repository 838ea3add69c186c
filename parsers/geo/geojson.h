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

// Refuses a "crs" member unless it is known to mean longitude and latitude. read_geojson() is less strict: it
// ignores one that has no name, since a routing.json of release 0.1.0 may have that.
tl::expected<void, json::SyntaxError> check_reference_system(const json::Value& object);

// The code, such as "EPSG:25832", of the object's "crs" in any of its forms; empty if it has none that we
// know.
std::string reference_system_code(const json::Value& object);

// Refuses a layer that an ArcGIS or WFS server has cut short. The message gives only the cause.
tl::expected<void, json::SyntaxError> check_not_truncated(const json::Value& layer);

// What to say after that cause: in a refusal, and in the warning when the page is imported nevertheless.
constexpr const char* page_refused = "; export the whole layer, or give --force to import this part";
constexpr const char* page_taken = "; only this part is imported";

// A Polygon or a MultiPolygon that read_geojson reads back exactly.
json::Value to_geojson(const std::vector<Polygon>& polygons);

}  // namespace sos::geo
