#include "control/changes/coverage.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <tuple>

#include "dataplane/engine/routing/area_index.h"
#include "parsers/sip/service_urn.h"

namespace sos::control {
namespace {

constexpr double largest_unforced_loss = 0.1;

// Where each place's calls go under one config.
class Destinations {
 public:
  explicit Destinations(const config::Routing& config) : index_(config.areas), by_area_(config.areas.size()) {
    for (const config::Route& route : config.routes) {
      if (route.service != sip::sos_urn) continue;
      (route.area ? by_area_[*route.area] : elsewhere_) =
          route.lost ? "lost " + config.lost.servers[*route.lost].name
                     : "pool " + config.pools[route.lrf.value_or(route.pool)].name + " " + route.request_uri;
    }
  }

  // The area whose route decides.
  template <class Place>
  std::optional<size_t> area_at(const Place& place) const {
    for (const routing::AreaNumber area : index_.at(place)) {
      if (!by_area_[area].empty()) return area;
    }
    return std::nullopt;
  }
  const std::string& of(std::optional<size_t> area) const { return area ? by_area_[*area] : elsewhere_; }

 private:
  routing::AreaIndex index_;
  std::vector<std::string> by_area_;
  std::string elsewhere_;
};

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
      : before_(before), after_(after), old_(before), new_(after) {}

  CoverageChange::Tally cells() const {
    CoverageChange::Tally tally;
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
        count(old_.area_at(each.cell), new_.area_at(each.cell), 1, tally);
    }
    return tally;
  }

  // Each point counts for the area that had it, or else for the one that gets it.
  CoverageChange::Tally surface() const {
    CoverageChange::Tally tally;
    for (const config::Routing* side : {&before_, &after_}) {
      size_t polygons = 1;
      for (const config::Area& area : side->areas) polygons += area.polygons.size();
      const auto points = static_cast<int>(std::clamp<size_t>(200000 / polygons, 32, 4096));
      for (size_t area = 0; area < side->areas.size(); ++area) {
        for_points_around(side->areas[area], points, [&](geo::Position at, double km2) {
          const auto was = old_.area_at(at);
          if (side == &before_ ? was != area : was.has_value()) return;
          const auto is = new_.area_at(at);
          if (side == &before_ || is == area) count(was, is, km2, tally);
        });
      }
    }
    return tally;
  }

 private:
  void count(std::optional<size_t> was, std::optional<size_t> is, double amount,
             CoverageChange::Tally& tally) const {
    if (was) tally.routed += amount;
    if (old_.of(was) != new_.of(is)) tally.moved += amount;
    if (was && !is) tally.lost += amount;
  }

  const config::Routing &before_, &after_;
  const Destinations old_, new_;
};

}  // namespace

CoverageChange CoverageChange::between(const config::Routing& before, const config::Routing& after) {
  if (before.routes.empty() || before.has_routes_of(after)) return {};
  const Comparison comparison(before, after);
  return {comparison.cells(), comparison.surface()};
}

std::optional<std::string> CoverageChange::objection() const {
  for (const Tally* tally : {&km2, &cells}) {
    if (tally->lost <= largest_unforced_loss * tally->routed) continue;
    return fmt::format(
        "{:.0f} % of the {} would no longer have a route of their own, and go to the default PSAP",
        100 * tally->lost / tally->routed, tally == &km2 ? "areas' square kilometres" : "cells");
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
