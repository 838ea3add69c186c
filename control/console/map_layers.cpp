#include "control/console/map_layers.h"

#include <algorithm>
#include <cmath>

#include "control/queries/options.h"
#include "control/survey/area_survey.h"
#include "control/survey/thinning.h"
#include "parsers/geo/geojson.h"
#include "parsers/sip/service_urn.h"
#include "parsers/text/ascii.h"

namespace sos::console {
namespace {

using json::Value;

Value feature(Value properties, const std::vector<geo::Polygon>& polygons) {
  Value result = Value::object({{"type", "Feature"}});
  result.set("properties", std::move(properties));
  result.set("geometry", polygons.empty() ? Value() : geo::to_geojson(polygons));
  return result;
}

std::string collection(const config::Routing& routing, Value features) {
  Value result = Value::object({{"type", "FeatureCollection"}});
  if (const config::Route* route = routing.route_for(sip::sos_urn))
    result.set("default_pool", routing.pools[route->pool].name);
  result.set("features", std::move(features));
  return result.dump() + "\n";
}

// If a route asks an LRF or a LoST server first, its "pool" here is the one that it falls back on.
std::vector<Value> properties_of_areas(const config::Routing& routing) {
  std::vector<Value> properties;
  for (const config::Area& area : routing.areas)
    properties.push_back(
        Value::object({{"name", area.name}, {"cells", area.cells.size()}, {"routes", Value::array()}}));
  for (const config::Route& route : routing.routes) {
    if (!route.area) continue;
    Value& listed = properties[*route.area].find("routes")->push(
        Value::object({{"service", route.service}, {"pool", routing.pools[route.pool].name}}));
    if (route.via) listed.set("via", routing.pools[*route.via].name);
  }
  return properties;
}

Box box_around(const config::Area& area, Box box = {}) {
  for (const geo::Polygon& polygon : area.polygons) {
    for (const geo::Position& corner : polygon.front())
      box = {std::min(box.west, corner.longitude), std::min(box.south, corner.latitude),
             std::max(box.east, corner.longitude), std::max(box.north, corner.latitude)};
  }
  return box;
}

bool meet(const Box& a, const Box& b) {
  return a.west <= b.east && b.west <= a.east && a.south <= b.north && b.south <= a.north;
}

Box parse_box(std::string_view text) {
  std::vector<double> sides;
  while (!text.empty()) {
    const std::string_view side = text::before<','>(text);
    sides.push_back(geo::parse_decimal(side).value_or(NAN));
    text = text::from(text, side.size() + 1);
  }
  if (sides.size() != 4 || !std::isless(sides[0], sides[2]) || !std::isless(sides[1], sides[3]))
    throw queries::Refusal{queries::wrong_usage("within takes WEST,SOUTH,EAST,NORTH in degrees")};
  return {sides[0], sides[1], sides[2], sides[3]};
}

}  // namespace

std::vector<queries::Parameter> viewport_parameters() {
  return {{"--pixels", "leave out the corners that a map of this size would not show"},
          {"--within", "only the areas that may reach into this box"}};
}

std::optional<Viewport> viewport_of(const queries::Request& request) {
  if (!request.has("--pixels") && !request.has("--within")) return std::nullopt;
  return Viewport{request.has("--within") ? std::optional(parse_box(request.get("--within"))) : std::nullopt,
                  queries::number_option(request, "--pixels", 2000, 1, 4000)};
}

std::string whole_areas(const config::Routing& routing) {
  std::vector<Value> properties = properties_of_areas(routing);
  Value features = Value::array();
  for (size_t area = 0; area < properties.size(); ++area)
    features.push(feature(std::move(properties[area]), routing.areas[area].polygons));
  return collection(routing, std::move(features));
}

std::string areas_for_drawing(const config::Routing& routing, const Viewport& viewport) {
  Box box = viewport.box.value_or(Box{});
  if (!viewport.box) {
    for (const config::Area& area : routing.areas) box = box_around(area, box);
  }
  const double pixel =
      std::max(box.east - box.west, box.north - box.south) / static_cast<double>(viewport.pixels);
  std::vector<Value> properties = properties_of_areas(routing);
  Value features = Value::array();
  for (size_t area = 0; area < properties.size(); ++area) {
    if (!viewport.box || meet(box, box_around(routing.areas[area])))
      features.push(
          feature(std::move(properties[area]), survey::thinned(routing.areas[area].polygons, pixel)));
  }
  return collection(routing, std::move(features));
}

std::string gaps_between_areas(const config::Routing& routing) {
  using survey::AreaSurvey;
  Value features = Value::array();
  for (const AreaSurvey::Patch& gap : AreaSurvey::of(routing, AreaSurvey::Scope::only_gaps).gaps)
    features.push(feature(gap.to_json(), {gap.outline}));
  return collection(routing, std::move(features));
}

}  // namespace sos::console
