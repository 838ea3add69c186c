#include "control/console/running_config.h"

#include "control/console/map_layers.h"
#include "control/queries/explain.h"
#include "dataplane/engine/routing/snapshot.h"

namespace sos::console {

using json::Value;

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

RunningConfig::Text RunningConfig::areas(const queries::Request& request) {
  if (const auto viewport = viewport_of(request))
    return std::make_shared<const std::string>(areas_for_drawing(*routing(), *viewport));
  return layer(areas_, whole_areas);
}

RunningConfig::Text RunningConfig::gaps() { return layer(gaps_, gaps_between_areas); }

RunningConfig::Text RunningConfig::layer(Layer& kept, std::string (*make)(const config::Routing&)) {
  const std::lock_guard lock(kept.mutex);
  const Routing running = routing();
  if (!kept.text || kept.made_from->areas != running->areas || !kept.made_from->has_routes_of(*running))
    kept.text = std::make_shared<const std::string>(make(*running));
  kept.made_from = running;
  return kept.text;
}

}  // namespace sos::console
