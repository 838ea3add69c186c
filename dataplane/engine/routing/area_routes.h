// Which route of a config takes a call from a place, for the checks that run without a snapshot.
#pragma once

#include "dataplane/engine/routing/area_index.h"

namespace sos::routing {

// It points into the config, which must outlive it.
class AreaRoutes {
 public:
  explicit AreaRoutes(const config::Routing& routing);

  // Null if none of the areas has a route for the service.
  const config::Route* best(const Areas& areas, std::string_view service) const;
  const std::vector<const config::Route*>& of(AreaNumber area) const { return by_area_[area]; }

 private:
  std::vector<std::vector<const config::Route*>> by_area_;  // the longest service first
};

// A route for one service that loses its calls, in some place, to the more general route of a more specific
// area. A town's route for urn:service:sos does that to the county's route for the police.
struct ShadowedRoute {
  const config::Route *hidden, *winner;

  // Says what happens, and what to do.
  std::string describe(const config::Routing& routing) const;
};
// `overlaps` are those of `index`.
std::vector<ShadowedRoute> shadowed_routes(const config::Routing& routing, const AreaIndex& index,
                                           const std::vector<Overlap>& overlaps);

}  // namespace sos::routing
