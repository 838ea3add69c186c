// sosctl area import.
#include <fmt/format.h>

#include <algorithm>

#include "control/changes/area_edits.h"
#include "control/cli/area_files.h"
#include "control/cli/arguments.h"
#include "control/cli/output.h"
#include "dataplane/engine/routing/area_checks.h"
#include "dataplane/engine/routing/area_index.h"
#include "dataplane/engine/routing/snapshot.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

// Gives each site without an area to the area that a call from there would be in, for each service. Returns
// the sites that lie in none.
Value place_sites(const config::Routing& routing, table::ImportedAreas& imported) {
  const routing::AreaIndex index(routing.areas);
  const std::vector<routing::Services> services = routing::services_by_area(routing);
  std::map<size_t, std::vector<std::string>> cells;
  Value unplaced = Value::array();
  for (const table::CellSite& site : imported.sites) {
    if (site.has_area) continue;
    const routing::Areas holders = index.at(site.position);
    routing::Services taken;
    for (const routing::AreaNumber area : holders) {
      const size_t before = taken.size();
      taken.insert(services[area].begin(), services[area].end());
      if (area == holders[0] || taken.size() > before) cells[area].push_back(site.cell.to_string());
    }
    if (holders.empty()) unplaced.push(to_json(site));
  }
  const control::AreaNames named(imported.areas);
  for (const auto& [area, list] : cells) {
    const auto position = named.find(routing.areas[area].name);
    Value& target = position ? imported.areas.items()[*position]
                             : imported.areas.append(routing.areas[area].name, Value::object());
    Value& all = target.find_or_set("cells", Value::array());
    for (const std::string& cell : list) all.push(cell);
  }
  return unplaced;
}

std::string describe_unplaced(const Value& unplaced) {
  constexpr size_t most_named = 10;
  std::string text = fmt::format("cells that lie in no area are left out: {}", unplaced.items().size());
  for (size_t i = 0; i < std::min(most_named, unplaced.items().size()); ++i)
    text += fmt::format("{} {} on line {}", i == 0 ? ";" : ",", unplaced.items()[i]["cell"].text(),
                        unplaced.items()[i]["line"].text());
  return text + (unplaced.items().size() > most_named ? "; --json lists them all" : "");
}

Value psaps_of(const Invocation& call, table::ImportedAreas& imported) {
  if (call.has("--psaps")) {
    const std::string path = call.get("--psaps");
    auto source = importing::open_source(path, {});
    if (!source)
      throw Refusal{system::refusal(source.error() + "; --psaps takes CSV, or a workbook with one sheet")};
    imported.psaps = valid(table::read_psap_table(source->content), path);
  }
  if (call.has("--routes") && imported.psaps.empty())
    throw Refusal{wrong_usage("a table of cells names no PSAPs; give them with --psaps")};
  Value psaps = Value::array();
  for (const table::AreaPsap& psap : imported.psaps)
    psaps.push(Value::object({{"area", psap.area}, {"service", psap.service}, {"uri", psap.uri}}));
  return psaps;
}

routing::Services services_of(const Value& known_area) {
  routing::Services services;
  for (const Value& service : known_area["services"].items()) services.insert(service.text());
  return services;
}

// A layer for the fire brigade may have the names of that for the police, and would move their borders.
void refuse_another_service(const Value& known, const table::ImportedAreas& imported) {
  const control::AreaNames names(known), in_file(imported.areas);
  std::map<size_t, routing::Services> wanted;
  for (const table::AreaPsap& psap : imported.psaps) {
    const auto old = names.find(psap.area), fresh = in_file.find(psap.area);
    if (old && fresh && !imported.areas.items()[*fresh]["geometry"].is_null())
      wanted[*old].insert(psap.service);
  }
  for (const auto& [position, services] : wanted) {
    const Value& area = known.items()[position];
    if (area["has_geometry"].is_true() && !routing::compete(services_of(area), services))
      throw Refusal{system::refusal("the area \"" + area.key() +
                                    "\" has its borders for another service; --name-by-service makes an area "
                                    "for each, and --force replaces them")};
  }
}

// The areas with borders that the layer lacks, and that are for one of the layer's services. If nothing tells
// which those are, only areas without a route count.
Value areas_left_behind(const Value& known, const table::ImportedAreas& imported) {
  const control::AreaNames in_file(imported.areas);
  routing::Services services;
  for (const table::AreaPsap& psap : imported.psaps) services.insert(psap.service);
  for (const Value& area : known.items()) {
    if (in_file.find(area.key())) services.merge(services_of(area));
  }
  Value names = Value::array();
  for (const Value& area : known.items()) {
    const routing::Services own = services_of(area);
    const bool is_replaced = services.empty() ? own.empty() : routing::compete(own, services);
    if (area["has_geometry"].is_true() && !in_file.find(area.key()) && is_replaced) names.push(area.key());
  }
  return names;
}

// Returns the names of the areas to remove.
Value hold_against_known_areas(const Invocation& call, const Value& known, table::ImportedAreas& imported) {
  if (!call.has("--force")) refuse_another_service(known, imported);
  const std::vector<Value>& areas = imported.areas.items();
  const bool is_layer = !call.has("FILE") && !areas.empty() && !areas.front()["geometry"].is_null();
  if (call.has("--prune") && !is_layer)
    throw Refusal{wrong_usage("--prune takes a layer that names its areas")};
  Value left = is_layer ? areas_left_behind(known, imported) : Value::array();
  if (call.has("--prune")) return left;
  const control::AreaNames names(known);
  if (!left.items().empty() &&
      std::ranges::any_of(areas, [&](const Value& area) { return names.find(area.key()).has_value(); }))
    imported.warnings.push_back(fmt::format(
        "areas that the file lacks keep their calls, unless you give --prune: {:.300}", join(left, ", ")));
  return Value::array();
}

Value area_import(const Invocation& call) {
  // NAME is optional but comes first, so a single argument is parsed as NAME and means FILE.
  if (!call.has("NAME")) return wrong_usage("FILE is required");
  const std::string path = call.get("FILE", call.get("NAME"));
  const std::string name = call.has("FILE") ? call.get("NAME") : "";
  const Value known = call.ask_control("area-names")["areas"];
  const control::AreaNames known_names(known);
  const bool wants_routes =
      call.has("--routes") || call.has("--uri-property") || call.has("--service-property");
  table::ImportedAreas imported =
      read_areas(call, path,
                 {.name = name,
                  .name_property = call.get("--name-property"),
                  .uri_property = call.get("--uri-property"),
                  .service_property = call.get("--service-property"),
                  .is_area = [&](const std::string& area) { return known_names.find(area).has_value(); },
                  .wants_psaps = wants_routes && !call.has("--psaps"),
                  .names_by_service = call.has("--name-by-service"),
                  .keeps_long_edges = call.has("--no-cut"),
                  .takes_truncated = call.has("--force")});
  Value arguments = Value::object({{"replace", call.has("--replace")}, {"psaps", psaps_of(call, imported)}});
  arguments.set("remove", hold_against_known_areas(call, known, imported));
  Value unplaced = Value::array();
  if (!std::ranges::all_of(imported.sites, &table::CellSite::has_area)) {
    const Value running = accepted(call.ask_control("config"));
    unplaced =
        place_sites(valid(routing::check_routing(running["routing"].text()), "the running config"), imported);
    arguments.set("if_version", running["version"]);
    if (imported.areas.items().empty())
      return system::refusal(
          path + ": none of its cells lies in an area; import the boundaries first, or give the area's NAME");
    if (!unplaced.items().empty()) imported.warnings.push_back(describe_unplaced(unplaced));
  }
  arguments.set("areas", std::move(imported.areas));
  std::string what = "area import " + (name.empty() ? "" : name + " ") + path;
  for (const std::string flag : {"--routes", "--replace", "--prune"})
    what += call.has(flag) ? " " + flag : "";
  Value reply = ask_for_change(call, "area-merge", what, std::move(arguments));
  for (const std::string& warning : imported.warnings)
    reply.find_or_set("warnings", Value::array()).push(warning);
  reply.set("notes", Value::array_of(imported.notes));
  reply.set("unplaced", std::move(unplaced));
  return reply;
}

}  // namespace

std::vector<Command> area_import_commands() {
  return {
      {"area import",
       "Import service areas from a GIS layer, or their cells from a table; any error refuses the whole file",
       "sosctl area import psap-boundaries.gpkg --routes",
       with_change_options(with_cell_options(
           {{"NAME", "the one area that the file is for; leave it out if the file names its areas"},
            {"FILE",
             "GeoJSON, a shapefile, GeoPackage, File Geodatabase or KML; or CSV or a workbook of cells; also "
             "in zip or gzip"},
            {"--routes", "also make each area's pool and route", Kind::flag},
            {"--name-property", "the property of a feature that names its area (area, name or DsplayName)",
             Kind::optional, "KEY"},
            {"--uri-property", "the property that has its PSAP's URI (ServiceURI)", Kind::optional, "KEY"},
            {"--service-property", "the property that has its service (ServiceURN)", Kind::optional, "KEY"},
            {"--psaps", "make the routes from this table, with the columns area, psap and perhaps service",
             Kind::optional, "FILE"},
            {"--prune", "remove the areas for the same service that the layer lacks, and their routes",
             Kind::flag},
            {"--name-by-service", "name an area for one service as in \"Lee (police)\"", Kind::flag},
            {"--no-cut", "an edge of more than 180 degrees is meant so, and does not cross the antimeridian",
             Kind::flag},
            {"--encoding", "that of a shapefile's text, if it has no .cpg", Kind::optional, "NAME"},
            {"--crs", "the layer's reference system, if it states none or a wrong one", Kind::optional,
             "EPSG:N"},
            {"--replace", "replace the cells of the areas in the file, and take them from other areas",
             Kind::flag}})),
       area_import, show_change}};
}

}  // namespace sos::cli
