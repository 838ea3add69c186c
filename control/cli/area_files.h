// What `sosctl area import` and `sosctl area check` share: reading a file of areas or cells.
#pragma once

#include <string>
#include <vector>

#include "control/cli/command.h"
#include "parsers/table/area_file.h"

namespace sos::cli {

// Returns `own`, followed by the options that say how a table of cells is to be read.
std::vector<Parameter> with_cell_options(std::vector<Parameter> own);
// Adds those options to `options`. Throws a Refusal.
table::ImportedAreas read_areas(const Invocation& call, const std::string& path, table::AreaImport options);

// {"cell", "line", "latitude", "longitude"}
json::Value to_json(const table::CellSite& site);

}  // namespace sos::cli
