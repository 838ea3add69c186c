// Finds out which cells each row of a table names. A site's row may have one of each radio, and placeholders
// for those that the site lacks.
#pragma once

#include <vector>

#include "parsers/table/cell_row.h"

namespace sos::table {

// Removes what stands for "no station" or "no cell", and gives each cell a row of its own.
std::vector<CellRow> one_cell_each(std::vector<Row> rows);

}  // namespace sos::table
