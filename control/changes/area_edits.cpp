#include "control/changes/area_edits.h"

#include <set>

#include "parsers/geo/places.h"

namespace sos::control {
namespace {

using json::Value;

void merge_cells(Value& area, const Value& wanted, bool replace) {
  const auto spelling = [](const Value& cells) {
    return geo::CellPrefix::parse(cells.text()).value_or(geo::CellPrefix{}).to_string();
  };
  std::set<std::string> missing;
  for (const Value& cells : wanted.items()) missing.insert(spelling(cells));

  Value& list = area.find_or_set("cells", Value::array());
  if (replace)
    std::erase_if(list.items(), [&](const Value& cells) { return !missing.contains(spelling(cells)); });
  for (const Value& cells : list.items()) missing.erase(spelling(cells));
  for (const std::string& cells : missing) list.push(cells);
}

}  // namespace

system::Result<> merge_areas(Value& routing, const Value& wanted, bool replace) {
  if (routing["role"].text() != "ecscf") return tl::make_unexpected(R"(areas are only for the role "ecscf")");
  Value& areas = routing.find_or_set("areas", Value::object());
  for (const Value& each : wanted.items()) {
    Value* known = areas.find(each.key());
    Value& area = known != nullptr ? *known : areas.set(each.key(), Value::object());
    if (!each["geometry"].is_null()) area.set("geometry", each["geometry"]);
    if (!each["cells"].is_null()) merge_cells(area, each["cells"], replace);
  }
  return {};
}

}  // namespace sos::control
