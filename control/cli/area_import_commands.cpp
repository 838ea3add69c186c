// sosctl area import.
#include <fmt/format.h>

#include <algorithm>

#include "control/changes/area_edits.h"
#include "control/changes/cell_placement.h"
#include "control/changes/layer_review.h"
#include "control/changes/route_edits.h"
#include "control/cli/area_files.h"
#include "control/cli/arguments.h"
#include "control/cli/output.h"
#include "dataplane/engine/routing/snapshot.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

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
    imported.psaps = valid(table::read_psap_table(source->content, imported.services), path);
  }
  if (call.has("--routes") && imported.psaps.empty())
    throw Refusal{wrong_usage("a table of cells names no PSAPs; give them with --psaps")};
  Value psaps = Value::array();
  for (const table::AreaPsap& psap : imported.psaps)
    psaps.push(Value::object({{"area", psap.area}, {"service", psap.service}, {"uri", psap.uri}}));
  return psaps;
}

std::vector<std::string> names_of_routes(const Value& routes) {
  std::vector<std::string> names;
  for (const Value& route : routes.items())
    names.push_back(route["service"].text() + " in " + route["area"].text());
  return names;
}

// Adds to `arguments` which borders must stay, and what --prune removes.
void hold_against_known_areas(const Invocation& call, const Value& known, table::ImportedAreas& imported,
                              Value& arguments) {
  control::LayerReview review = control::LayerReview::of(known, imported);
  if (review.foreign_area && !call.has("--force"))
    throw Refusal{system::refusal("the area \"" + *review.foreign_area +
                                  "\" has its borders for another service; --name-by-service makes an area "
                                  "for each, and --force replaces them")};
  if (!call.has("--force")) arguments.set("keep_borders", Value::array_of(review.shared_borders));
  const std::vector<Value>& areas = imported.areas.items();
  const bool is_layer = !call.has("FILE") && !areas.empty() && !areas.front()["geometry"].is_null();
  if (call.has("--prune") && !is_layer)
    throw Refusal{wrong_usage("--prune takes a layer that names its areas")};
  if (!is_layer) return;

  // A table of PSAPs may list only those that have changed.
  for (const Value& route : review.dropped_routes.items())
    (call.has("--psaps") ? review.other_routes : review.lacking_routes).push(route);
  const auto warn_of = [&](const std::vector<std::string>& names, std::string_view what) {
    if (!names.empty())
      imported.warnings.push_back(fmt::format("{}: {:.300}", what, join(Value::array_of(names), ", ")));
  };
  warn_of(names_of_routes(review.other_routes),
          "routes of these areas that the file does not name stay, and follow the area's new border; if one "
          "is out of date, use `sosctl route remove`");
  if (call.has("--prune")) {
    arguments.set("remove", Value::array_of(review.lacking_areas));
    arguments.set("remove_routes", std::move(review.lacking_routes));
    return;
  }
  const control::AreaNames names(known);
  if (std::ranges::none_of(areas, [&](const Value& area) { return names.find(area.key()).has_value(); }))
    return;
  warn_of(names_of_routes(review.lacking_routes),
          "routes that the file lacks keep their calls, unless you give --prune");
  warn_of(review.lacking_areas, "areas that the file lacks keep their calls, unless you give --prune");
}

// Control names a URI that it cannot use by the key of the pool that it would have made, which is in no file.
void name_refused_psap(const std::string& path, const std::vector<table::AreaPsap>& psaps, Value& reply) {
  const std::string error = reply["error"].text();
  if (!error.starts_with("pools.")) return;
  for (const table::AreaPsap& psap : psaps) {
    const std::string key = "pools." + control::pool_name_for(psap.uri) + ".members[0].uri";
    if (!error.starts_with(key)) continue;
    reply.set("error", fmt::format(R"({}: the PSAP {} of the area "{}"{})", path, psap.uri, psap.area,
                                   error.substr(key.size())));
    return;
  }
}

Value area_import(const Invocation& call) {
  // NAME is optional but comes first, so a single argument is parsed as NAME and means FILE.
  if (!call.has("NAME")) return wrong_usage("FILE is required");
  const std::string path = call.get("FILE", call.get("NAME"));
  const std::string name = call.has("FILE") ? call.get("NAME") : "";
  const Value at_start = call.ask_control("area-names");
  const Value& known = at_start["areas"];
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
  hold_against_known_areas(call, known, imported, arguments);
  // Reading the file may have taken minutes, and what is to be removed was worked out from the config before.
  if (call.has("--prune")) arguments.set("if_version", at_start["version"]);
  Value unplaced = Value::array();
  if (!std::ranges::all_of(imported.sites, &table::CellSite::has_area)) {
    const Value running = accepted(call.ask_control("config"));
    auto placement = control::CellPlacement::of(
        valid(routing::check_routing(running["routing"].text()), "the running config"), imported);
    for (const table::CellSite& site : placement.unplaced) unplaced.push(to_json(site));
    arguments.set("ahead", std::move(placement.ahead));
    if (call.has("--replace")) arguments.set("remove_cells", std::move(placement.former));
    arguments.find_or_set("if_version", running["version"]);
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
  name_refused_psap(call.get("--psaps", path), imported.psaps, reply);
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
            {"--name-property",
             "the property of a feature that names its area (default: area, name or DsplayName)",
             Kind::optional, "KEY"},
            {"--uri-property", "the property that has its PSAP's URI (default: ServiceURI)", Kind::optional,
             "KEY"},
            {"--service-property", "the property that has its service (default: ServiceURN)", Kind::optional,
             "KEY"},
            {"--psaps", "make the routes from this table, with the columns area, psap and perhaps service",
             Kind::optional, "FILE"},
            {"--prune",
             "remove the areas and routes that the layer no longer has, as far as they are for its services",
             Kind::flag},
            {"--name-by-service", "make a separate area for each service, named as in \"Lee (police)\"",
             Kind::flag},
            {"--no-cut",
             "keep an edge that spans more than 180 degrees; by default it is taken to cross the "
             "antimeridian",
             Kind::flag},
            {"--encoding", "the encoding of a shapefile's text, such as CP1250, if it has no .cpg file",
             Kind::optional, "NAME"},
            {"--crs", "the layer's reference system, if it states none or a wrong one", Kind::optional,
             "EPSG:N"},
            {"--replace", "replace the cells of the areas in the file, and take them from other areas",
             Kind::flag}})),
       area_import, show_change}};
}

}  // namespace sos::cli
