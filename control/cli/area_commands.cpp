// sosctl area show, check, export and remove.
#include <fmt/format.h>

#include <algorithm>

#include "control/cli/area_files.h"
#include "control/cli/arguments.h"
#include "control/cli/output.h"
#include "control/survey/area_survey.h"
#include "dataplane/engine/routing/area_checks.h"
#include "dataplane/engine/routing/area_routes.h"
#include "parsers/geo/geojson.h"
#include "parsers/table/csv.h"
#include "parsers/text/folding.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

Value area_show(const Invocation& call) {
  const config::Routing routing = routing_option(call, "--routing");
  Value areas = Value::array();
  for (const config::Area& area : routing.areas) {
    areas.push(Value::object({{"name", area.name},
                              {"cells", area.cells.size()},
                              {"polygons", area.polygons.size()},
                              {"civic", area.civic.size()},
                              {"services", Value::array()}}));
  }
  for (const config::Route& route : routing.routes) {
    if (route.area) areas.items()[*route.area].find("services")->push(route.service);
  }
  return Value::object({{"areas", areas}});
}

void show_areas(const Value& result) {
  Table table{{"AREA", "CELLS", "POLYGONS", "CIVIC", "ROUTES FOR"}};
  for (const Value& area : result["areas"].items())
    table.push_back({area["name"].text(), area["cells"].text(), area["polygons"].text(), area["civic"].text(),
                     join(area["services"], " ")});
  table.size() > 1 ? print_table(table) : print_line("no areas");
}

Value patches_as_json(const std::vector<survey::AreaSurvey::Patch>& patches) {
  Value list = Value::array();
  for (const survey::AreaSurvey::Patch& patch : patches) list.push(patch.to_json());
  return list;
}

// The sites that lie outside the border of an area which takes their cell's calls for some service.
Value stray_cells(const config::Routing& routing, const std::vector<table::CellSite>& sites) {
  const routing::AreaIndex index(routing.areas);
  const routing::AreaRoutes routes(routing);
  Value strays = Value::array();
  for (const table::CellSite& site : sites) {
    const routing::Areas owners = index.at(site.cell.cell), holders = index.at(site.position);
    const auto wins = [&](const config::Route* route) {
      return routes.best(owners, route->service) == route;
    };
    const auto* owner = std::ranges::find_if(owners, [&](routing::AreaNumber area) {
      return !routing.areas[area].polygons.empty() && std::ranges::count(holders, area) == 0 &&
             (area == owners[0] || std::ranges::any_of(routes.of(area), wins));
    });
    if (owner == owners.end()) continue;
    Value& stray = strays.push(to_json(site));
    stray.set("area", routing.areas[*owner].name);
    stray.set("lies_in", holders.empty() ? Value() : Value(routing.areas[holders[0]].name));
  }
  return strays;
}

Value shadowed_routes_of(const config::Routing& routing) {
  const routing::AreaIndex index(routing.areas);
  Value list = Value::array();
  for (const routing::ShadowedRoute& each : routing::shadowed_routes(routing, index, index.overlaps()))
    list.push(Value::object({{"service", each.hidden->service},
                             {"area", routing.areas[each.hidden->area.value_or(0)].name},
                             {"shadowed_by", routing.areas[each.winner->area.value_or(0)].name},
                             {"why", each.describe(routing)}}));
  return list;
}

Value area_check(const Invocation& call) {
  const config::Routing routing = routing_option(call, "--routing");
  Value strays;
  if (call.has("--cells")) {
    const auto sites = read_areas(call, call.get("--cells"), {}).sites;
    if (sites.empty())
      return system::refusal(call.get("--cells") + R"( has no columns "latitude" and "longitude")");
    strays = stray_cells(routing, sites);
  }
  const auto found = survey::AreaSurvey::of(routing);
  const std::vector<routing::Services> services = routing::services_by_area(routing);
  Value unrouted = Value::array();
  for (size_t area = 0; area < services.size(); ++area) {
    if (services[area].empty()) unrouted.push(routing.areas[area].name);
  }
  return Value::object({{"gaps", patches_as_json(found.gaps)},
                        {"overlaps", patches_as_json(found.overlaps)},
                        {"slivers", found.slivers},
                        {"cells_outside", strays},
                        {"shadowed", shadowed_routes_of(routing)},
                        {"without_route", unrouted}});
}

void show_area_check(const Value& result) {
  const auto section = [&](const std::string& key, const std::string& title, const auto& describe) {
    constexpr size_t most_shown = 20;
    const std::vector<Value>& items = result[key].items();
    print_line(fmt::format("{}: {}", title, items.size()), items.empty() ? Colour::none : Colour::yellow);
    for (size_t i = 0; i < std::min(items.size(), most_shown); ++i) print_labelled("  ", describe(items[i]));
    if (items.size() > most_shown)
      print_line(fmt::format("  and {} more, which --json lists", items.size() - most_shown));
  };
  const auto patch = [](const Value& item) {
    return fmt::format("{} km² at {}: {:.200}", item["km2"].text(), item["position"].text(),
                       join(item["areas"], ", "));
  };
  section("gaps", "gaps", patch);
  section("overlaps", "overlaps", patch);
  print_line("slivers under 100 m wide, which are not listed: " + result["slivers"].text());
  section("shadowed", "shadowed routes", [](const Value& route) { return route["why"].text(); });
  section("without_route", "areas without a route", [](const Value& name) { return name.text(); });
  if (result["cells_outside"].is_null())
    return print_line("cells outside their area: not checked; --cells gives their positions");
  section("cells_outside", "cells outside their area", [](const Value& cell) {
    return fmt::format("{} on line {} belongs to {}, and lies in {}", cell["cell"].text(),
                       cell["line"].text(), cell["area"].text(),
                       cell["lies_in"].is_null() ? "no area" : cell["lies_in"].text());
  });
}

Value area_export(const Invocation& call) {
  const config::Routing routing = routing_option(call, "--routing");
  const std::u32string wanted = text::folded(call.get("NAME"));
  Value items = Value::array();
  bool is_known = wanted.empty();
  for (const config::Area& area : routing.areas) {
    if (!wanted.empty() && text::folded(area.name) != wanted) continue;
    is_known = true;
    if (call.has("--cells")) {
      for (const geo::CellPrefix& cell : area.cells)
        items.push(Value::object({{"area", area.name}, {"cell", cell.to_string()}}));
    } else if (!area.polygons.empty()) {
      items.push(Value::object({{"type", "Feature"}, {"properties", Value::object({{"name", area.name}})}}))
          .set("geometry", geo::to_geojson(area.polygons));
    }
  }
  if (!is_known) return system::refusal("there is no area \"" + call.get("NAME") + "\"");
  Value result = call.has("--cells") ? Value::object() : Value::object({{"type", "FeatureCollection"}});
  result.set(call.has("--cells") ? "cells" : "features", std::move(items));
  return result;
}

void show_area_export(const Value& result) {
  if (result["cells"].is_null()) return fmt::print("{}", result.pretty());
  fmt::print("{}", table::csv_line({"area", "cell"}));
  for (const Value& row : result["cells"].items())
    fmt::print("{}", table::csv_line({row["area"].text(), row["cell"].text()}));
}

// A repeat must be harmless, so an unknown name is no error. But it may be a typing mistake.
Value area_remove(const Invocation& call) {
  const std::string name = call.get("NAME");
  Value reply = accepted(ask_for_change(call, "area-remove", "area remove " + name,
                                        Value::object({{"remove", Value::array_of({name})}})));
  if (reply["changes"].items().empty())
    reply.find_or_set("warnings", Value::array()).push("there is no area \"" + name + "\"");
  return reply;
}

}  // namespace

std::vector<Command> area_commands() {
  return {
      {"area show",
       "List the service areas",
       "sosctl area show",
       {routing_parameter()},
       area_show,
       show_areas},
      {"area check", "Find gaps, overlaps, shadowed or missing routes, and cells outside their area",
       "sosctl area check --cells sites.csv",
       with_cell_options(
           {routing_parameter(),
            {"--cells", "a table of cells with their latitude and longitude", Kind::optional, "FILE"}}),
       area_check, show_area_check},
      {"area export",
       "Print the areas' boundaries as GeoJSON, or their cells as CSV; import takes both",
       "sosctl area export > areas.geojson",
       {{"NAME", "only this area"}, {"--cells", "print the cells", Kind::flag}, routing_parameter()},
       area_export,
       show_area_export},
      {"area remove", "Remove an area and its routes", "sosctl area remove north",
       with_change_options({{"NAME", "the area", Kind::required}}), area_remove, show_change},
  };
}

}  // namespace sos::cli
