#include "control/changes/area_edits.h"

#include <algorithm>
#include <set>

#include "control/changes/shared_cells.h"
#include "parsers/geo/geojson.h"
#include "parsers/text/folding.h"

namespace sos::control {
namespace {

using json::Value;

void merge_cells(Value& area, const Value& wanted, bool replace) {
  std::set<std::string> missing;
  for (const Value& cells : wanted.items()) missing.insert(spelling_of(cells));

  Value& list = area.find_or_set("cells", Value::array());
  if (replace)
    std::erase_if(list.items(), [&](const Value& cells) { return !missing.contains(spelling_of(cells)); });
  for (const Value& cells : list.items()) missing.erase(spelling_of(cells));
  for (const std::string& cells : missing) list.push(cells);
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

system::Result<> merge_areas(Value& routing, const Value& wanted, bool replace, const Value& ahead) {
  if (routing["role"].text() != "ecscf") return tl::make_unexpected(R"(areas are only for the role "ecscf")");
  Value& areas = routing.find_or_set("areas", Value::object());
  const AreaNames names(areas);
  ImportedCells imported;
  for (const Value& each : wanted.items()) {
    const size_t position = names.find(each.key()).value_or(areas.items().size());
    Value& area =
        position < areas.items().size() ? areas.items()[position] : areas.append(each.key(), Value::object());
    if (!each["geometry"].is_null()) area.set("geometry", each["geometry"]);
    if (each["cells"].is_null()) continue;
    merge_cells(area, each["cells"], replace);
    for (const Value& cells : each["cells"].items()) imported[spelling_of(cells)].insert(position);
  }
  if (imported.empty()) return {};
  if (replace) take_from_rivals(routing, imported);
  return order_by_shared_cells(routing, imported, ahead, replace);
}

void remove_cells(Value& routing, const Value& by_area) {
  for (const Value& each : by_area.items()) {
    std::set<std::string> gone;
    for (const Value& cells : each.items()) gone.insert(spelling_of(cells));
    Value* area = routing.find_or_set("areas", Value::object()).find(each.key());
    if (Value* list = area != nullptr ? area->find("cells") : nullptr)
      std::erase_if(list->items(), [&](const Value& cells) { return gone.contains(spelling_of(cells)); });
  }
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
