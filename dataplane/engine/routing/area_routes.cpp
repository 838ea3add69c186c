#include "dataplane/engine/routing/area_routes.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "parsers/sip/service_urn.h"

namespace sos::routing {

AreaRoutes::AreaRoutes(const config::Routing& routing) : by_area_(routing.areas.size()) {
  for (const config::Route& route : routing.routes) {
    if (route.area) by_area_[*route.area].push_back(&route);
  }
  for (auto& routes : by_area_)
    std::ranges::sort(routes, std::greater(),
                      [](const config::Route* route) { return route->service.size(); });
}

const config::Route* AreaRoutes::best(const Areas& areas, std::string_view service) const {
  return areas.best_route([&](AreaNumber area) -> const config::Route* {
    for (const config::Route* route : by_area_[area]) {
      if (sip::is_under(service, route->service)) return route;
    }
    return nullptr;
  });
}

std::string ShadowedRoute::describe(const config::Routing& routing) const {
  return fmt::format(
      "calls for {0} in {1} take its route for {2}, not that of {3}, since the more specific area wins; to "
      "change that, give {1} such a route too: `sosctl route add {0} POOL --area \"{1}\"`",
      hidden->service, routing.areas[winner->area.value_or(0)].name, winner->service,
      routing.areas[hidden->area.value_or(0)].name);
}

// Tries one position of each overlap, and each of the areas' cells and civic addresses.
std::vector<ShadowedRoute> shadowed_routes(const config::Routing& routing, const AreaIndex& index,
                                           const std::vector<Overlap>& overlaps) {
  const auto is_special = [](const config::Route& route) {
    return route.area && route.service != sip::sos_urn;
  };
  if (std::ranges::none_of(routing.routes, is_special)) return {};
  const AreaRoutes routes(routing);
  std::vector<ShadowedRoute> found;
  std::set<std::pair<const config::Route*, std::string_view>> known;
  const auto try_place = [&](const Areas& holders) {
    for (const AreaNumber area : holders) {
      for (const config::Route* route : routes.of(area)) {
        const config::Route* winner = routes.best(holders, route->service);
        if (winner->service.size() < route->service.size() && known.emplace(winner, route->service).second)
          found.push_back({route, winner});
      }
    }
  };
  for (const Overlap& overlap : overlaps) try_place(index.at(overlap.at));
  for (const config::Area& area : routing.areas) {
    for (const geo::CellPrefix& prefix : area.cells) try_place(index.at(prefix.cell));
    for (const config::Civic& civic : area.civic) {
      std::vector<body::Location::CivicField> address;
      for (const auto& [field, value] : civic) address.push_back({static_cast<uint8_t>(field), value});
      try_place(index.at(address));
    }
  }
  return found;
}

}  // namespace sos::routing
