// One row of a table of cells: its columns, and the cell that they name.
#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "parsers/geo/places.h"
#include "parsers/table/area_file.h"
#include "parsers/table/csv.h"

namespace sos::table {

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

enum class Radio : uint8_t { unknown, gsm, umts, lte, nr };

// A row that names one cell, or one wider range of them.
struct CellRow : Row {
  Radio stated_radio = Radio::unknown;  // as a column names it
  std::string_view caveat;              // the warning for all such rows, if something in it was left out
  int line_against_column = 0;          // of another row, which shows that id_column() holds no ids; or 0

  const std::string& operator[](CellColumn column) const { return cells[column]; }
  bool states_radio() const { return stated_radio != Radio::unknown; }
};

// The column that names the row's radio. FDD and TDD alone name none.
std::optional<CellColumn> column_of_radio(const CellRow& row);
size_t count_stations(const CellRow& row);
// Whether it has a number under `cell` or `local cell id`.
bool has_number_in_station(const CellRow& row);
// Whether such a number is the last `local_bits` of its `eci` or `nci`, or all of that.
bool repeats_whole_id(const CellRow& row, uint32_t local_bits);
// The column that has the row's cell.
CellColumn id_column(const CellRow& row);
// Whether the row gives its network, TAC and cell in columns of their own.
bool is_in_parts(const CellRow& row);
// The column in which the row has its cell's base station, or should have it.
CellColumn station_column(const CellRow& row);
// The station that the row's cell is counted within. Empty if the row has none, or a site's name in its
// place.
std::string station_of(const CellRow& row);
// Whether the row has no station, but its cell `id` may be a number within one of the kind `station`.
bool may_lack_station(const CellRow& row, uint64_t id, CellColumn station, const AreaImport& options);
// Whether the row's value in `column`, its TAC or its cell, is a hex number that fits its field.
bool fits_as_hex(const CellRow& row, CellColumn column);

// `options` has the bases of this row's columns.
tl::expected<geo::CellPrefix, std::string> cells_of(const CellRow& row, const AreaImport& options);

}  // namespace sos::table
