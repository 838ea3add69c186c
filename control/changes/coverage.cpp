#include "control/changes/coverage.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <tuple>

#include "dataplane/engine/routing/area_routes.h"
#include "parsers/sip/service_urn.h"

namespace sos::control {
namespace {

constexpr double largest_unforced_loss = 0.1;

// Where each place's calls go under one config.
class Destinations {
 public:
  Destinations(const config::Routing& config, const std::set<std::string>& services)
      : config_(config), index_(config.areas), routes_(config) {
    for (const config::Route& route : config.routes)
      names_.push_back(route.lost ? "lost " + config.lost.servers[*route.lost].name
                                  : "pool " + config.pools[route.lrf.value_or(route.pool)].name + " " +
                                        route.request_uri);
    for (const std::string& service : services) elsewhere_[service] = config.route_for(service);
  }

  struct Destination {
    std::string_view name;
    bool is_own = false;  // by an area's route for exactly that service
  };
  template <class Place>
  routing::Areas areas_at(const Place& place) const {
    return index_.at(place);
  }
  Destination of(const routing::Areas& areas, const std::string& service) const {
    const config::Route* route = routes_.best(areas, service);
    const bool is_own = route != nullptr && route->service == service;
    if (route == nullptr) route = elsewhere_.at(service);
    if (route == nullptr) return {};
    return {names_[static_cast<size_t>(route - config_.routes.data())], is_own};
  }

 private:
  const config::Routing& config_;
  routing::AreaIndex index_;
  routing::AreaRoutes routes_;
  std::vector<std::string> names_;  // by route
  std::map<std::string, const config::Route*> elsewhere_;
};

// urn:service:sos, and the services under it that an area has a route for.
std::set<std::string> emergency_services(const config::Routing& before, const config::Routing& after) {
  std::set<std::string> services{std::string(sip::sos_urn)};
  for (const config::Routing* side : {&before, &after}) {
    for (const config::Route& route : side->routes) {
      if (route.area && sip::is_under(route.service, sip::sos_urn)) services.insert(route.service);
    }
  }
  return services;
}

struct Bounds {
  explicit Bounds(const geo::Ring& ring) {
    for (const geo::Position& at : ring) {
      least = {std::min(least.latitude, at.latitude), std::min(least.longitude, at.longitude)};
      most = {std::max(most.latitude, at.latitude), std::max(most.longitude, at.longitude)};
    }
  }
  bool contains(geo::Position at) const {
    return at.latitude >= least.latitude && at.latitude <= most.latitude && at.longitude >= least.longitude &&
           at.longitude <= most.longitude;
  }
  geo::Position least{90, 180}, most{-90, -180};
};

// Calls `visit` with points in the boxes around the area's polygons, and the km² that each stands for.
template <class Visit>
void for_points_around(const config::Area& area, int count, const Visit& visit) {
  std::vector<Bounds> done;
  for (const geo::Polygon& polygon : area.polygons) {
    const Bounds box(polygon.front());
    const double height = box.most.latitude - box.least.latitude,
                 width = box.most.longitude - box.least.longitude;
    for (int number = 1; number <= count; ++number) {
      const auto [north, east] = geo::spread_evenly(number);
      const geo::Position at{box.least.latitude + north * height, box.least.longitude + east * width};
      if (std::ranges::none_of(done, [&](const Bounds& other) { return other.contains(at); }))
        visit(at, geo::in_km2(height * width / count, at.latitude));
    }
    done.push_back(box);
  }
}

class Comparison {
 public:
  Comparison(const config::Routing& before, const config::Routing& after)
      : before_(before),
        after_(after),
        services_(emergency_services(before, after)),
        old_(before, services_),
        new_(after, services_) {}

  void count_cells(CoverageChange& change) const {
    std::vector<std::tuple<int, int, int, uint32_t, uint64_t, const geo::CellPrefix*>> all;
    for (const config::Routing* side : {&before_, &after_}) {
      for (const config::Area& area : side->areas) {
        for (const geo::CellPrefix& each : area.cells)
          all.emplace_back(static_cast<int>(each.level), each.cell.network.mcc,
                           each.cell.network.mnc * 4 + each.cell.network.mnc_digits, each.cell.area,
                           each.cell.id, &each);
      }
    }
    std::sort(all.begin(), all.end());
    for (size_t i = 0; i < all.size(); ++i) {
      const geo::CellPrefix& each = *std::get<5>(all[i]);
      if (i == 0 || each != *std::get<5>(all[i - 1]))
        count(old_.areas_at(each.cell), new_.areas_at(each.cell), 1, change.cells, change.cells_by_service);
    }
  }

  // Each point counts for the smallest area that held it, or else for the smallest that gets it.
  void count_surface(CoverageChange& change) const {
    for (const config::Routing* side : {&before_, &after_}) {
      size_t polygons = 1;
      for (const config::Area& area : side->areas) polygons += area.polygons.size();
      const auto points = static_cast<int>(std::clamp<size_t>(200000 / polygons, 32, 4096));
      for (size_t area = 0; area < side->areas.size(); ++area) {
        for_points_around(side->areas[area], points, [&](geo::Position at, double km2) {
          const routing::Areas was = old_.areas_at(at);
          if (side == &before_ ? was.empty() || was[0] != area : !was.empty()) return;
          const routing::Areas is = new_.areas_at(at);
          if (side == &before_ || (!is.empty() && is[0] == area))
            count(was, is, km2, change.km2, change.km2_by_service);
        });
      }
    }
  }

 private:
  using Tally = CoverageChange::Tally;

  // The police's own route is no loss if the more general one leads to the same PSAP.
  void count(const routing::Areas& held, const routing::Areas& holds, double amount, Tally& total,
             std::map<std::string, Tally>& by_service) const {
    Tally any;
    for (const std::string& service : services_) {
      const auto was = old_.of(held, service), is = new_.of(holds, service);
      const bool has_moved = was.name != is.name;
      Tally& tally = by_service[service];
      const auto add = [&](double Tally::*field) {
        tally.*field += amount;
        any.*field = amount;
      };
      if (was.is_own) add(&Tally::routed);
      if (has_moved) add(&Tally::moved);
      if (was.is_own && !is.is_own && (has_moved || service == sip::sos_urn)) add(&Tally::lost);
    }
    total = {total.routed + any.routed, total.moved + any.moved, total.lost + any.lost};
  }

  const config::Routing &before_, &after_;
  const std::set<std::string> services_;
  const Destinations old_, new_;
};

}  // namespace

CoverageChange CoverageChange::between(const config::Routing& before, const config::Routing& after) {
  CoverageChange change;
  if (before.routes.empty() || before.has_routes_of(after)) return change;
  const Comparison comparison(before, after);
  comparison.count_cells(change);
  comparison.count_surface(change);
  return change;
}

std::optional<std::string> CoverageChange::objection() const {
  for (const auto* tallies : {&km2_by_service, &cells_by_service}) {
    for (const auto& [service, tally] : *tallies) {
      if (tally.lost <= largest_unforced_loss * tally.routed) continue;
      return fmt::format("{:.0f} % of the {} would no longer have a route of their own{}",
                         100 * tally.lost / tally.routed,
                         tallies == &km2_by_service ? "areas' square kilometres" : "cells",
                         service == sip::sos_urn ? ", and go to the default PSAP" : " for " + service);
    }
  }
  return std::nullopt;
}

json::Value CoverageChange::to_json() const {
  const auto whole = [](double amount) { return static_cast<int64_t>(std::ceil(amount)); };
  return json::Value::object({{"cells_moved", whole(cells.moved)},
                              {"km2_moved", whole(km2.moved)},
                              {"cells_lost", whole(cells.lost)},
                              {"km2_lost", whole(km2.lost)}});
}

}  // namespace sos::control
