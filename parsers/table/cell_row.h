// One row of a table of cells: its columns, and the cell that they name.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "parsers/geo/places.h"
#include "parsers/table/area_file.h"
#include "parsers/table/csv.h"

namespace sos::table {

using Cells = std::vector<std::string>;  // of a row, by CellColumn

enum CellColumn : size_t {
  cell_column,
  area_column,
  mcc_column,
  mnc_column,
  tac_column,
  eci_column,
  nci_column,
  enb_column,
  gnb_column,
  latitude_column,
  longitude_column,
  radio_column,
  net_column,
  local_column,
  rnc_column,
  rat_column,
  technology_column
};
std::vector<Column> cell_columns();

// Each radio but GSM has its own kind of base station. For UMTS that is the RNC.
constexpr std::array station_columns{enb_column, gnb_column, rnc_column};
const char* heading_of(CellColumn column);

// Removes what stands for "no station", and gives each cell of a site's row a row of its own. The other
// functions take only such rows.
std::vector<Row> one_cell_each(std::vector<Row> rows);

// The column that has the row's cell.
CellColumn id_column(const Cells& row);
// Whether the row gives its network, TAC and cell in columns of their own.
bool is_in_parts(const Cells& row);
// The column in which the row has its cell's base station, or should have it.
CellColumn station_column(const Cells& row);
// The station that the row's cell is counted within. Empty if the row has none, or a site's name in its
// place.
std::string station_of(const Cells& row);
// Whether the row has no station, but its cell `id` may be a number within one of the kind `station`.
bool may_lack_station(const Cells& row, uint64_t id, CellColumn station, const AreaImport& options);
// Whether a column names the row's radio.
bool states_radio(const Cells& row);
// Whether the row's value in `column`, its TAC or its cell, is a hex number that fits its field.
bool fits_as_hex(const Cells& row, CellColumn column);

// `options` has the bases of this row's columns.
tl::expected<geo::CellPrefix, std::string> cells_of(const Cells& row, const AreaImport& options);

}  // namespace sos::table
