#include "control/changes/area_edits.h"

#include <algorithm>
#include <set>

#include "dataplane/engine/routing/area_checks.h"
#include "parsers/geo/geojson.h"
#include "parsers/sip/service_urn.h"
#include "parsers/text/folding.h"
#include "parsers/text/unicode.h"

namespace sos::control {
namespace {

using json::Value;
using routing::Services;

std::string spelling_of(const Value& cells) {
  return geo::CellPrefix::parse(cells.text()).value_or(geo::CellPrefix{}).to_string();
}

void merge_cells(Value& area, const Value& wanted, bool replace) {
  std::set<std::string> missing;
  for (const Value& cells : wanted.items()) missing.insert(spelling_of(cells));

  Value& list = area.find_or_set("cells", Value::array());
  if (replace)
    std::erase_if(list.items(), [&](const Value& cells) { return !missing.contains(spelling_of(cells)); });
  for (const Value& cells : list.items()) missing.erase(spelling_of(cells));
  for (const std::string& cells : missing) list.push(cells);
}

// The services that each area has a route for, by the area's name.
std::map<std::string, Services> services_of_areas(const Value& routing) {
  std::map<std::string, Services> services;
  for (const Value& route : routing["routes"].items())
    services[route["area"].text()].insert(text::lower_case(route["service"].text()));
  return services;
}

// Whether routes for `wide` would take every emergency call that routes for `narrow` take.
bool covers(const Services& wide, const Services& narrow) {
  return std::ranges::all_of(narrow, [&](const std::string& service) {
    return !sip::is_under(service, sip::sos_urn) ||
           std::ranges::any_of(wide, [&](const std::string& each) { return sip::is_under(service, each); });
  });
}

// `takers` are the areas that got new cells. The areas of the police and of the fire brigade may share a
// cell, so an area keeps one that it needs for a service which the cell's takers lack. Of two areas that
// share a cell and a service the first wins, so the more specialised one is moved ahead.
void settle_shared_cells(Value& routing, const std::set<size_t>& takers, bool replace) {
  std::map<std::string, Services> services = services_of_areas(routing);
  std::vector<Value>& areas = routing.find("areas")->items();
  std::multimap<std::string, size_t> owners;
  for (const size_t taker : takers) {
    for (const Value& cells : areas[taker]["cells"].items()) owners.emplace(spelling_of(cells), taker);
  }
  std::set<std::string> specialised;
  for (size_t number = 0; number < areas.size(); ++number) {
    Value* list = areas[number].find("cells");
    if (list == nullptr) continue;
    const Services& own = services[areas[number].key()];
    std::erase_if(list->items(), [&](const Value& cells) {
      Services taken;
      bool has_rival = false;
      for (auto [owner, end] = owners.equal_range(spelling_of(cells)); owner != end; ++owner) {
        const std::string& name = areas[owner->second].key();
        const Services& its = services[name];
        taken.insert(its.begin(), its.end());
        if (owner->second == number || !routing::compete(own, its)) continue;
        has_rival = true;
        if (owner->second > number && !its.empty() && !covers(its, own)) specialised.insert(name);
      }
      return replace && has_rival && !takers.contains(number) && (taken.empty() || covers(taken, own));
    });
  }
  const auto others = std::stable_partition(
      areas.begin(), areas.end(), [&](const Value& area) { return specialised.contains(area.key()); });
  std::ranges::stable_sort(areas.begin(), others, {},
                           [&](const Value& area) { return services[area.key()].size(); });
}

}  // namespace

AreaNames::AreaNames(const Value& areas) {
  for (size_t position = 0; position < areas.items().size(); ++position) {
    exact_.emplace(areas.items()[position].key(), position);
    folded_.emplace(text::folded(areas.items()[position].key()), position);
  }
}

std::optional<size_t> AreaNames::find(const std::string& name) const {
  if (const auto found = exact_.find(name); found != exact_.end()) return found->second;
  const auto found = folded_.find(text::folded(name));
  return found != folded_.end() ? std::optional(found->second) : std::nullopt;
}

system::Result<> merge_areas(Value& routing, const Value& wanted, bool replace) {
  if (routing["role"].text() != "ecscf") return tl::make_unexpected(R"(areas are only for the role "ecscf")");
  Value& areas = routing.find_or_set("areas", Value::object());
  const AreaNames names(areas);
  std::set<size_t> takers;
  for (const Value& each : wanted.items()) {
    const size_t position = names.find(each.key()).value_or(areas.items().size());
    Value& area =
        position < areas.items().size() ? areas.items()[position] : areas.append(each.key(), Value::object());
    if (!each["geometry"].is_null()) area.set("geometry", each["geometry"]);
    if (each["cells"].is_null()) continue;
    merge_cells(area, each["cells"], replace);
    takers.insert(position);
  }
  if (!takers.empty()) settle_shared_cells(routing, takers, replace);
  return {};
}

system::Result<> check_borders_stay(const Value& routing, const Value& wanted, const Value& names) {
  if (names.items().empty()) return {};
  const AreaNames old_names(routing["areas"]), new_names(wanted);
  const auto border = [](const Value& areas, size_t position) {
    return geo::read_geojson(areas.items()[position]["geometry"]).value_or(std::vector<geo::Polygon>());
  };
  for (const Value& name : names.items()) {
    const auto old = old_names.find(name.text()), fresh = new_names.find(name.text());
    if (old && fresh && border(routing["areas"], *old) != border(wanted, *fresh))
      return tl::make_unexpected("the layer would move the border that the area \"" + name.text() +
                                 "\" also has for another service; --name-by-service makes an area for each "
                                 "service, and --force moves it for all");
  }
  return {};
}

std::set<std::string> remove_areas(Value& routing, const Value& names) {
  const AreaNames known(routing["areas"]);
  std::set<std::string> gone, pools;
  for (const Value& name : names.items()) {
    if (const auto position = known.find(name.text())) gone.insert(routing["areas"].items()[*position].key());
  }
  if (gone.empty()) return {};
  const auto is_gone = [&](const Value& route) { return gone.contains(route["area"].text()); };
  for (const Value& route : routing["routes"].items()) {
    if (is_gone(route)) pools.insert(route["pool"].text());
  }
  std::erase_if(routing.find("routes")->items(), is_gone);
  std::erase_if(routing.find("areas")->items(), [&](const Value& area) { return gone.contains(area.key()); });
  return pools;
}

}  // namespace sos::control
