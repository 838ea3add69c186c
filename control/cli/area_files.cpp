#include "control/cli/area_files.h"

#include "control/cli/arguments.h"

namespace sos::cli {

std::vector<Parameter> with_cell_options(std::vector<Parameter> own) {
  using Kind = Parameter::Kind;
  own.insert(own.end(),
             {{"--decimal", "the columns tac and cell are decimal", Kind::flag},
              {"--hex", "the columns tac and cell are hex, even if they have only digits", Kind::flag},
              {"--tac-base", "the base of the column tac alone", Kind::optional, "", {"decimal", "hex"}},
              {"--cell-base",
               "the base of the cell's and the base station's columns alone",
               Kind::optional,
               "",
               {"decimal", "hex"}},
              {"--gnb-bits", "the length of a gNB's id, for a table with a column gnb", Kind::optional, "N"},
              layer_parameter()});
  return own;
}

table::ImportedAreas read_areas(const Invocation& call, const std::string& path, table::AreaImport options) {
  using Base = table::AreaImport::Base;
  if (call.has("--decimal") && call.has("--hex"))
    throw Refusal{wrong_usage("give either --decimal or --hex")};
  const auto base_by = [&](const std::string& option) {
    const std::string base = call.get(option, call.has("--decimal") ? "decimal"
                                              : call.has("--hex")   ? "hex"
                                                                    : "");
    return base.empty() ? Base::unspecified : base == "hex" ? Base::hex : Base::decimal;
  };
  options.tac_base = base_by("--tac-base");
  options.cell_base = base_by("--cell-base");
  options.gnb_bits = static_cast<uint32_t>(number_option(call, "--gnb-bits", 0, 22, 32));
  const importing::Source source = source_of(call, path);
  options.is_converted = source.is_layer;
  table::ImportedAreas imported = valid(table::read_area_file(source.content, options), path);
  for (const std::string& warning : source.warnings) imported.warnings.push_back(path + ": " + warning);
  return imported;
}

json::Value to_json(const table::CellSite& site) {
  return json::Value::object({{"cell", site.cell.to_string()},
                              {"line", site.line},
                              {"latitude", json::Value::decimal(site.position.latitude)},
                              {"longitude", json::Value::decimal(site.position.longitude)}});
}

}  // namespace sos::cli
