#include "control/console/running_config.h"

#include "control/queries/explain.h"
#include "control/survey/area_survey.h"
#include "dataplane/engine/routing/snapshot.h"
#include "parsers/geo/geojson.h"

namespace sos::console {
namespace {

using json::Value;

Value feature(Value properties, const std::vector<geo::Polygon>& polygons) {
  Value result = Value::object({{"type", "Feature"}});
  result.set("properties", std::move(properties));
  result.set("geometry", polygons.empty() ? Value() : geo::to_geojson(polygons));
  return result;
}

// If a route asks an LRF or a LoST server first, its "pool" here is the one that it falls back on.
Value area_features(const config::Routing& routing) {
  std::vector<Value> routes(routing.areas.size(), Value::array());
  for (const config::Route& route : routing.routes) {
    if (route.area)
      routes[*route.area].push(
          Value::object({{"service", route.service}, {"pool", routing.pools[route.pool].name}}));
  }
  Value features = Value::array();
  for (size_t number = 0; number < routes.size(); ++number) {
    const config::Area& area = routing.areas[number];
    features.push(feature(
        Value::object({{"name", area.name}, {"cells", area.cells.size()}, {"routes", routes[number]}}),
        area.polygons));
  }
  return features;
}

Value gap_features(const config::Routing& routing) {
  using survey::AreaSurvey;
  Value features = Value::array();
  for (const AreaSurvey::Patch& gap : AreaSurvey::of(routing, AreaSurvey::Scope::only_gaps).gaps)
    features.push(feature(gap.to_json(), {gap.outline}));
  return features;
}

}  // namespace

RunningConfig::Routing RunningConfig::routing() {
  const std::lock_guard lock(routing_mutex_);
  const config::RoutingFile file = source_();
  if (file.outline.empty())
    throw queries::Refusal{system::refusal("no config is running; `sosctl apply` pushes one")};
  if (file.outline == outline_) return routing_;
  auto checked = routing::check_routing(file, nullptr, routing_.get());
  if (!checked) throw queries::Refusal{config::to_refusal(checked.error())};
  outline_ = file.outline;
  return routing_ = std::make_shared<const config::Routing>(std::move(*checked));
}

Value RunningConfig::explain(const queries::Request& request) {
  const Routing running = routing();
  auto listeners = queries::listeners_in(request.ask_control("status"));
  const std::lock_guard lock(explainer_mutex_);
  return queries::explain(request, explainer_, *running, std::move(listeners));
}

RunningConfig::Text RunningConfig::areas() { return layer(areas_, area_features); }
RunningConfig::Text RunningConfig::gaps() { return layer(gaps_, gap_features); }

RunningConfig::Text RunningConfig::layer(Layer& kept, Value (*features_of)(const config::Routing&)) {
  const std::lock_guard lock(kept.mutex);
  const Routing running = routing();
  if (!kept.text || kept.made_from->areas != running->areas || !kept.made_from->has_routes_of(*running)) {
    Value collection = Value::object({{"type", "FeatureCollection"}});
    collection.set("features", features_of(*running));
    kept.text = std::make_shared<const std::string>(collection.dump() + "\n");
  }
  kept.made_from = running;
  return kept.text;
}

}  // namespace sos::console
