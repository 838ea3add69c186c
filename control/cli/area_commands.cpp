// sosctl area.
#include <fmt/format.h>

#include "control/cli/arguments.h"
#include "control/cli/output.h"
#include "parsers/table/area_file.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

Value area_import(const Invocation& call) {
  // NAME is optional but comes first, so a single argument is parsed as NAME and means FILE.
  if (!call.has("NAME")) return wrong_usage("FILE is required");
  const std::string path = call.get("FILE", call.get("NAME"));
  if (call.has("--decimal") && call.has("--hex")) return wrong_usage("give either --decimal or --hex");
  using Base = table::AreaImport::Base;
  const Base base = call.has("--decimal") ? Base::decimal : call.has("--hex") ? Base::hex : Base::unspecified;
  const table::AreaImport options{call.has("FILE") ? call.get("NAME") : "", call.get("--name-property"),
                                  base};
  table::ImportedAreas imported = valid(table::read_area_file(contents_of(path), options), path);

  Value arguments = Value::object({{"replace", call.has("--replace")}});
  arguments.set("areas", std::move(imported.areas));
  const std::string what = "area import " + (options.name.empty() ? "" : options.name + " ") + path +
                           (call.has("--replace") ? " --replace" : "");
  Value reply = accepted(ask_for_change(call, "area-merge", what, std::move(arguments)));
  for (const std::string& warning : imported.warnings) reply.find("warnings")->push(warning);
  return reply;
}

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

}  // namespace

std::vector<Command> area_commands() {
  return {
      {"area show",
       "List the service areas",
       "sosctl area show",
       {routing_parameter()},
       area_show,
       show_areas},
      {"area import",
       "Import service areas from GeoJSON, or their cells from CSV; any error refuses the whole file",
       "sosctl area import districts.geojson --name-property GEN",
       with_change_options(
           {{"NAME", "the one area that the file is for; leave it out if the file names its areas"},
            {"FILE", "GeoJSON, or CSV with the columns area and cell, or area, mcc, mnc, tac and cell"},
            {"--name-property", "the property of a feature that names its area (area, name or id)",
             Kind::optional, "KEY"},
            {"--decimal", "the columns tac and cell are decimal", Kind::flag},
            {"--hex", "the columns tac and cell are hex, even if they have only digits", Kind::flag},
            {"--replace", "replace the cells of the areas in the file, instead of adding to them",
             Kind::flag}}),
       area_import, show_change},
  };
}

}  // namespace sos::cli
