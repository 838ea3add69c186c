#include "control/changes/shared_cells.h"

#include <algorithm>
#include <cmath>

#include "dataplane/engine/routing/area_checks.h"
#include "parsers/geo/geojson.h"
#include "parsers/sip/service_urn.h"
#include "parsers/text/unicode.h"

namespace sos::control {
namespace {

using json::Value;
using routing::Services;
using AreaPairs = std::set<std::pair<size_t, size_t>>;  // the first of each must stand before the second

// By position in "areas".
std::vector<Services> routed_services(const Value& routing) {
  std::map<std::string, Services> by_name;
  for (const Value& route : routing["routes"].items())
    by_name[route["area"].text()].insert(text::lower_case(route["service"].text()));
  std::vector<Services> services;
  for (const Value& area : routing["areas"].items()) services.push_back(by_name[area.key()]);
  return services;
}

// Whether routes for `wide` would take every emergency call that routes for `narrow` take.
bool covers(const Services& wide, const Services& narrow) {
  return std::ranges::all_of(narrow, [&](const std::string& service) {
    return !sip::is_under(service, sip::sos_urn) ||
           std::ranges::any_of(wide, [&](const std::string& each) { return sip::is_under(service, each); });
  });
}

// Calls `visit` with a cell and two of the areas that list it, the earlier first.
template <class Visit>
void for_each_shared_cell(const Value& areas, const Visit& visit) {
  std::vector<std::pair<std::string, size_t>> all;
  for (size_t area = 0; area < areas.items().size(); ++area) {
    for (const Value& cells : areas.items()[area]["cells"].items())
      all.emplace_back(spelling_of(cells), area);
  }
  std::sort(all.begin(), all.end());
  for (auto first = all.begin(); first != all.end(); ++first) {
    for (auto second = first + 1; second != all.end() && second->first == first->first; ++second) {
      if (first->second != second->second) visit(first->first, first->second, second->second);
    }
  }
}

double size_of(const Value& geometry) {
  double size = 0;
  for (const geo::Polygon& polygon : geo::read_geojson(geometry).value_or(std::vector<geo::Polygon>())) {
    for (const geo::Ring& ring : polygon)
      size += geo::surface_of(ring).size * (&ring == &polygon.front() ? 1 : -1);
  }
  return size;
}

// The order also decides between areas with the same surface, or with the same civic fields. So each area
// that may be in such a tie stays behind the one before it.
void keep_other_ties(const std::vector<Value>& areas, const std::vector<Services>& services,
                     AreaPairs& pairs) {
  constexpr double of_civic = -1, same_surface = 1e-6;
  std::map<std::string, std::vector<std::pair<double, size_t>>> by_service;
  for (size_t area = 0; area < areas.size(); ++area) {
    const double size = areas[area]["geometry"].is_null() ? 0 : size_of(areas[area]["geometry"]);
    for (const std::string& service : services[area]) {
      if (size > 0) by_service[service].emplace_back(size, area);
      if (!areas[area]["civic"].is_null()) by_service[service].emplace_back(of_civic, area);
    }
  }
  for (auto& [service, sized] : by_service) {
    std::sort(sized.begin(), sized.end());
    std::set<size_t> tied;
    for (size_t i = 0; i < sized.size(); ++i) {
      tied.insert(sized[i].second);
      if (i + 1 < sized.size() &&
          sized[i + 1].first - sized[i].first <= same_surface * std::abs(sized[i].first))
        continue;
      while (tied.size() > 1) {
        const size_t first = tied.extract(tied.begin()).value();
        pairs.emplace(first, *tied.begin());
      }
      tied.clear();
    }
  }
}

// The positions up to `count`, in an order that has each pair right and differs no more than it must. It
// lacks some if the pairs contradict each other.
std::vector<size_t> order_with(const AreaPairs& pairs, size_t count) {
  std::vector<size_t> order, waits_for(count);
  for (const auto& [first, second] : pairs) ++waits_for[second];
  std::set<size_t> ready;
  for (size_t area = 0; area < count; ++area) {
    if (waits_for[area] == 0) ready.insert(area);
  }
  while (!ready.empty()) {
    const size_t area = order.emplace_back(ready.extract(ready.begin()).value());
    for (auto pair = pairs.lower_bound({area, 0}); pair != pairs.end() && pair->first == area; ++pair) {
      if (--waits_for[pair->second] == 0) ready.insert(pair->second);
    }
  }
  return order;
}

// `order` is what order_with() made of the pairs. Some pair that it lacks has the later area first.
std::string describe_contradiction(const AreaPairs& pairs, const std::vector<size_t>& order,
                                   const std::vector<Value>& areas) {
  const std::set<size_t> placed(order.begin(), order.end());
  const auto& [first, second] = *std::ranges::find_if(
      pairs, [&](const auto& pair) { return pair.first > pair.second && !placed.contains(pair.first); });
  return "the area \"" + areas[first].key() + "\" would have to go before \"" + areas[second].key() +
         "\" for some calls and behind it for others; import all cells of both with --replace, or "
         "make an area for each service";
}

}  // namespace

std::string spelling_of(const Value& cells) {
  return geo::CellPrefix::parse(cells.text()).value_or(geo::CellPrefix{}).to_string();
}

void take_from_rivals(Value& routing, const ImportedCells& imported) {
  const std::vector<Services> services = routed_services(routing);
  std::vector<Value>& areas = routing.find("areas")->items();
  for (size_t area = 0; area < areas.size(); ++area) {
    const auto is_taken = [&](const Value& cells) {
      const auto found = imported.find(spelling_of(cells));
      if (found == imported.end() || found->second.contains(area)) return false;
      Services taken;
      bool has_rival = false;
      for (const size_t taker : found->second) {
        taken.insert(services[taker].begin(), services[taker].end());
        has_rival = has_rival || routing::compete(services[area], services[taker]);
      }
      return has_rival && (taken.empty() || covers(taken, services[area]));
    };
    if (Value* list = areas[area].find("cells")) std::erase_if(list->items(), is_taken);
  }
}

system::Result<> order_by_shared_cells(Value& routing, const ImportedCells& imported, const Value& ahead,
                                       bool replace) {
  const std::vector<Services> services = routed_services(routing);
  std::vector<Value>& areas = routing.find("areas")->items();
  std::set<std::pair<std::string, std::string>> named;
  for (const Value& pair : ahead.items()) {
    if (pair.items().size() == 2) named.emplace(pair.items()[0].text(), pair.items()[1].text());
  }
  const auto second_wins = [&](const std::set<size_t>& takers, size_t first, size_t second) {
    if (named.contains({areas[first].key(), areas[second].key()})) return false;
    if (named.contains({areas[second].key(), areas[first].key()})) return true;
    if (replace && takers.contains(first) != takers.contains(second)) return takers.contains(second);
    return covers(services[first], services[second]) && !covers(services[second], services[first]);
  };
  AreaPairs pairs;
  for_each_shared_cell(routing["areas"], [&](const std::string& cell, size_t first, size_t second) {
    if (services[first].empty() || services[second].empty() ||
        !routing::compete(services[first], services[second]))
      return;
    const auto found = imported.find(cell);
    if (found != imported.end() && second_wins(found->second, first, second)) std::swap(first, second);
    pairs.emplace(first, second);
  });

  if (std::ranges::all_of(pairs, [](const auto& pair) { return pair.first < pair.second; })) return {};
  keep_other_ties(areas, services, pairs);
  const std::vector<size_t> order = order_with(pairs, areas.size());
  if (order.size() < areas.size()) return tl::make_unexpected(describe_contradiction(pairs, order, areas));
  std::vector<Value> ordered;
  ordered.reserve(areas.size());
  for (const size_t area : order) ordered.push_back(std::move(areas[area]));
  areas = std::move(ordered);
  return {};
}

}  // namespace sos::control
