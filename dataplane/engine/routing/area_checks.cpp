#include "dataplane/engine/routing/area_checks.h"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "dataplane/engine/routing/area_routes.h"

namespace sos::routing {
namespace {

using Warnings = std::vector<std::string>;

// Roughly the part of the world that the first digit of an MCC stands for (ITU-T E.212).
bool lies_in_zone(geo::Position at, int zone) {
  struct Zone {
    int digit;
    double south, north, west, east;
  };
  constexpr std::array<Zone, 8> zones{{{2, 27, 84, -74, 180},
                                       {3, 5, 84, -180, -50},
                                       {4, -11, 56, 25, 155},
                                       {5, -55, 29, 92, 180},
                                       {5, -30, 10, -180, -125},
                                       {6, -40, 38, -26, 64},
                                       {7, -56, 19, -110, -28},
                                       {3, 10, 22, 140, 150}}};
  return std::any_of(zones.begin(), zones.end(), [&](const Zone& z) {
    return z.digit == zone && at.latitude >= z.south && at.latitude <= z.north && at.longitude >= z.west &&
           at.longitude <= z.east;
  });
}

double distance(geo::Position a, geo::Position b) {
  return std::hypot(a.latitude - b.latitude, a.longitude - b.longitude);
}

// An area looks swapped if its mirror image is in the operator's part of the world and it is not, or else if
// its mirror image is where the other areas are and it is not.
Warnings swapped(const config::Routing& routing) {
  std::vector<double> latitudes, longitudes;
  for (const config::Area& area : routing.areas) {
    if (area.polygons.empty()) continue;
    latitudes.push_back(area.polygons[0][0][0].latitude);
    longitudes.push_back(area.polygons[0][0][0].longitude);
  }
  if (latitudes.empty()) return {};
  for (std::vector<double>* values : {&latitudes, &longitudes}) std::sort(values->begin(), values->end());
  const geo::Position middle{latitudes[latitudes.size() / 2], longitudes[longitudes.size() / 2]};
  const auto is_ours = [&](geo::Position at) {
    return std::any_of(routing.networks.begin(), routing.networks.end(),
                       [&](const sip::NetworkCode& own) { return lies_in_zone(at, own.mcc / 100); });
  };

  // If most areas lie where they should, one that lies far off may be an overseas territory. It looks swapped
  // only if its mirror image is among the others.
  const double reach =
      1 + 2 * std::max(latitudes[latitudes.size() * 3 / 4] - latitudes[latitudes.size() / 4],
                       longitudes[longitudes.size() * 3 / 4] - longitudes[longitudes.size() / 4]);
  const bool has_mainland = latitudes.size() > 4 && is_ours(middle);

  Warnings found;
  for (const config::Area& area : routing.areas) {
    for (const geo::Polygon& polygon : area.polygons) {
      const geo::Position at = polygon[0][0];
      const geo::Position mirrored{at.longitude, at.latitude};
      const bool is_apart = latitudes.size() > 2 && distance(at, middle) > 10 &&
                            distance(mirrored, middle) < distance(at, middle) / 3;
      if (!mirrored.is_on_earth() || (has_mainland && distance(mirrored, middle) > reach) ||
          !(is_ours(at) != is_ours(mirrored) ? is_ours(mirrored) : is_apart))
        continue;
      found.push_back(
          fmt::format("the area {} looks swapped: it lies at latitude {:.1f}, longitude {:.1f}, and GeoJSON "
                      "has the longitude first",
                      area.name, at.latitude, at.longitude));
      break;
    }
  }
  return found;
}

Warnings wrapping(const config::Routing& routing) {
  const auto leaps = [](const geo::Polygon& polygon) {
    const auto is_leap = [](geo::Position a, geo::Position b) {
      return std::abs(a.longitude - b.longitude) > 180 && std::abs(a.longitude - b.longitude) < 360;
    };
    return std::adjacent_find(polygon[0].begin(), polygon[0].end(), is_leap) != polygon[0].end();
  };
  Warnings found;
  for (const config::Area& area : routing.areas) {
    if (std::any_of(area.polygons.begin(), area.polygons.end(), leaps))
      found.push_back(
          "the area " + area.name +
          " reaches the long way round the earth; `sosctl area import` cuts it at the antimeridian");
  }
  return found;
}

// A spreadsheet turns the MNC 004 into 4, which reads as 04, and no caller's cell would ever match.
Warnings misspelt_networks(const config::Routing& routing) {
  const auto is_ours = [&](const sip::NetworkCode& network) {
    return std::count(routing.networks.begin(), routing.networks.end(), network) > 0;
  };
  Warnings found;
  for (const config::Area& area : routing.areas) {
    for (const geo::CellPrefix& prefix : area.cells) {
      sip::NetworkCode twin = prefix.cell.network;
      twin.mnc_digits = twin.mnc_digits == 2 ? 3 : 2;
      if (is_ours(prefix.cell.network) || !is_ours(twin)) continue;
      found.push_back(
          fmt::format("the area {} has cells of {}, but our network is {}; the zeros of an MNC count",
                      area.name, prefix.cell.network.to_string(), twin.to_string()));
      break;
    }
  }
  return found;
}

Warnings overlapping(const config::Routing& routing, const std::vector<Services>& services,
                     const std::vector<Overlap>& overlaps) {
  Warnings found;
  for (const auto& [a, b, shared] : overlaps) {
    if (compete(services[a], services[b]))
      found.push_back(fmt::format("the areas {} and {} overlap; the smaller one wins there",
                                  routing.areas[a].name, routing.areas[b].name));
  }

  std::vector<std::tuple<uint64_t, uint64_t, AreaNumber, const geo::CellPrefix*>> cells;
  for (AreaNumber number = 0; number < routing.areas.size(); ++number) {
    for (const geo::CellPrefix& each : routing.areas[number].cells) {
      const sip::NetworkCode& network = each.cell.network;
      cells.emplace_back(
          ((network.mcc * 1000ULL + network.mnc) * 4 + network.mnc_digits) << 32 | each.cell.area,
          each.cell.id * 4 + static_cast<uint64_t>(each.level), number, &each);
    }
  }
  std::sort(cells.begin(), cells.end());
  for (size_t i = 1; i < cells.size(); ++i) {
    const auto& [upper, lower, a, prefix] = cells[i - 1];
    const AreaNumber b = std::get<2>(cells[i]);
    if (upper == std::get<0>(cells[i]) && lower == std::get<1>(cells[i]) && a != b &&
        compete(services[a], services[b]))
      found.push_back(fmt::format("the areas {0} and {1} overlap in the cells {2}; {0} wins there",
                                  routing.areas[a].name, routing.areas[b].name, prefix->to_string()));
  }
  return found;
}

}  // namespace

std::vector<Services> services_by_area(const config::Routing& routing) {
  std::vector<Services> services(routing.areas.size());
  for (const config::Route& route : routing.routes) {
    if (route.area) services[*route.area].insert(route.service);
  }
  return services;
}

bool compete(const Services& first, const Services& second) {
  return first.empty() || second.empty() ||
         std::ranges::any_of(first, [&](const std::string& service) { return second.contains(service); });
}

std::vector<std::string> area_warnings(const config::Routing& routing) {
  const std::vector<Services> services = services_by_area(routing);
  Warnings unrouted;
  for (size_t i = 0; i < services.size(); ++i) {
    if (services[i].empty()) unrouted.push_back("no route names the area " + routing.areas[i].name);
  }

  const AreaIndex index(routing.areas);
  const std::vector<Overlap> overlaps = index.overlaps();
  Warnings shadowed;
  for (const ShadowedRoute& each : shadowed_routes(routing, index, overlaps))
    shadowed.push_back(each.describe(routing));

  constexpr size_t most_of_a_kind = 3;
  Warnings all;
  for (const Warnings& kind : {swapped(routing), wrapping(routing), misspelt_networks(routing),
                               overlapping(routing, services, overlaps), shadowed, unrouted}) {
    std::copy_n(kind.begin(), std::min(kind.size(), most_of_a_kind), std::back_inserter(all));
    if (kind.size() > most_of_a_kind)
      all.push_back(fmt::format(
          "and {} more of that kind; `sosctl area check` lists overlaps, and shadowed and missing routes",
          kind.size() - most_of_a_kind));
  }
  return all;
}

}  // namespace sos::routing
