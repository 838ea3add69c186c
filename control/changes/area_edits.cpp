#include "control/changes/area_edits.h"

#include <algorithm>
#include <set>

#include "dataplane/engine/routing/area_checks.h"
#include "parsers/geo/geojson.h"
#include "parsers/text/folding.h"
#include "parsers/text/unicode.h"

namespace sos::control {
namespace {

using json::Value;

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

// The areas of the police and of the fire brigade may share a cell. `takers` are the areas that got new
// cells.
void take_from_rivals(Value& routing, const std::set<size_t>& takers) {
  std::map<std::string, std::set<std::string>> services;
  for (const Value& route : routing["routes"].items())
    services[route["area"].text()].insert(text::lower_case(route["service"].text()));
  std::vector<Value>& areas = routing.find("areas")->items();
  std::multimap<std::string, size_t> owners;
  for (const size_t taker : takers) {
    for (const Value& cells : areas[taker]["cells"].items()) owners.emplace(spelling_of(cells), taker);
  }
  for (size_t number = 0; number < areas.size(); ++number) {
    Value* list = areas[number].find("cells");
    if (list == nullptr || takers.contains(number)) continue;
    const std::set<std::string>& own = services[areas[number].key()];
    std::erase_if(list->items(), [&](const Value& cells) {
      const auto [first, end] = owners.equal_range(spelling_of(cells));
      return std::any_of(first, end, [&](const auto& owner) {
        return routing::compete(own, services[areas[owner.second].key()]);
      });
    });
  }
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
  if (replace && !takers.empty()) take_from_rivals(routing, takers);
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
                                 "\" also has for urn:service:sos; --name-by-service makes an area for each "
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
