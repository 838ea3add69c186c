#include "control/changes/cell_placement.h"

#include <algorithm>
#include <map>
#include <set>

#include "control/changes/area_edits.h"
#include "dataplane/engine/routing/area_routes.h"
#include "parsers/sip/service_urn.h"

namespace sos::control {
namespace {

using json::Value;
using routing::AreaNumber;
using CellsByArea = std::map<AreaNumber, std::set<std::string>>;

// A route for test calls gives an area no cell. It would then take real calls from a smaller area too.
std::vector<AreaNumber> winners_among(const routing::Areas& holders, const routing::AreaRoutes& routes) {
  const auto wins = [&](const config::Route* route) {
    return sip::is_under(route->service, sip::sos_urn) && routes.best(holders, route->service) == route;
  };
  std::vector<AreaNumber> winners;
  for (const AreaNumber area : holders) {
    if (winners.empty() || std::ranges::any_of(routes.of(area), wins)) winners.push_back(area);
  }
  return winners;
}

void add_cells(const CellsByArea& cells, const config::Routing& routing, Value& areas) {
  const AreaNames named(areas);
  for (const auto& [area, list] : cells) {
    const auto position = named.find(routing.areas[area].name);
    Value& target =
        position ? areas.items()[*position] : areas.append(routing.areas[area].name, Value::object());
    Value& all = target.find_or_set("cells", Value::array());
    for (const std::string& cell : list) all.push(cell);
  }
}

Value former_areas(CellsByArea placed, const config::Routing& routing) {
  std::set<std::string> all;
  for (const auto& [area, cells] : placed) all.insert(cells.begin(), cells.end());
  Value former = Value::object();
  for (AreaNumber number = 0; number < routing.areas.size(); ++number) {
    const config::Area& area = routing.areas[number];
    if (area.polygons.empty()) continue;
    std::vector<std::string> left;
    for (const geo::CellPrefix& prefix : area.cells) {
      const std::string cell = prefix.to_string();
      if (all.contains(cell) && !placed[number].contains(cell)) left.push_back(cell);
    }
    if (!left.empty()) former.append(area.name, Value::array_of(left));
  }
  return former;
}

}  // namespace

CellPlacement CellPlacement::of(const config::Routing& routing, table::ImportedAreas& imported) {
  const routing::AreaIndex index(routing.areas);
  const routing::AreaRoutes routes(routing);
  CellPlacement placement;
  CellsByArea cells;
  std::set<std::pair<AreaNumber, AreaNumber>> pairs;
  for (const table::CellSite& site : imported.sites) {
    if (site.has_area) continue;
    const std::vector<AreaNumber> winners = winners_among(index.at(site.position), routes);
    for (size_t i = 0; i < winners.size(); ++i) {
      cells[winners[i]].insert(site.cell.to_string());
      for (size_t smaller = 0; smaller < i; ++smaller) pairs.emplace(winners[smaller], winners[i]);
    }
    if (winners.empty()) placement.unplaced.push_back(site);
  }
  for (const auto& [smaller, larger] : pairs)
    placement.ahead.push(Value::array_of({routing.areas[smaller].name, routing.areas[larger].name}));
  add_cells(cells, routing, imported.areas);
  placement.former = former_areas(std::move(cells), routing);
  return placement;
}

}  // namespace sos::control
