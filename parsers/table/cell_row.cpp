#include "parsers/table/cell_row.h"

#include <fmt/format.h>

#include <algorithm>
#include <optional>

#include "parsers/table/cell_numbers.h"
#include "parsers/text/ascii.h"

namespace sos::table {
namespace {

using ReadNumber = tl::expected<uint64_t, std::string>;

bool is_under_whole_heading(const CellRow& row) {
  return id_column(row) == eci_column || id_column(row) == nci_column;
}

Radio radio_of(const CellRow& row) {
  if (row.states_radio() || !is_under_whole_heading(row)) return row.stated_radio;
  return id_column(row) == eci_column ? Radio::lte : Radio::nr;
}

// Whether the row's cell may be one of that kind of station.
bool may_belong_to(const CellRow& row, CellColumn station) {
  return radio_of(row) == Radio::unknown || (radio_of(row) != Radio::gsm && station_column(row) == station);
}

uint32_t most_bits_of(CellColumn station) {
  return station == gnb_column ? most_gnb_bits : station == rnc_column ? rnc_bits : enb_bits;
}

// How many bits of a whole id count the cells within such a station. Without --gnb-bits, the most that may.
uint32_t local_bits_of(CellColumn station, const AreaImport& options) {
  if (station == gnb_column) return nci_bits - (options.gnb_bits != 0 ? options.gnb_bits : least_gnb_bits);
  return eci_bits - most_bits_of(station);
}

uint32_t bits_of_id(const CellRow& row) {
  if (id_column(row) == nci_column) return nci_bits;
  if (radio_of(row) == Radio::gsm) return gsm_bits;
  const bool is_short =
      id_column(row) == eci_column || radio_of(row) == Radio::lte || radio_of(row) == Radio::umts;
  return is_short ? eci_bits : nci_bits;
}

ReadNumber number_in(const std::string& written, Base base, uint32_t bits, std::string_view what) {
  if (const auto value = parse_number(written, base, bits)) return *value;
  const bool is_hex = base != Base::decimal || text::starts_any_case(written, "0x");
  const char* flag = what == "TAC" ? "--tac-base" : "--cell-base";
  if (written.find_first_of("+.,/") != std::string::npos)
    return tl::make_unexpected(fmt::format(
        R"(expected the {}, found "{:.60}"; a spreadsheet seems to have reformatted it, so make the column text)",
        what, written));
  return tl::make_unexpected(
      fmt::format(R"(the {} "{:.60}" is no {} number of at most {} bits; {} sets the base)", what, written,
                  is_hex ? "hex" : "decimal", bits, flag));
}

// Whether the whole `id` begins with the station that the row has in that column.
bool is_of_station(uint64_t id, const CellRow& row, CellColumn station, const AreaImport& options) {
  const uint32_t most = local_bits_of(station, options);
  const uint32_t least = station == gnb_column && options.gnb_bits == 0 ? nci_bits - most_gnb_bits : most;
  for (uint32_t local_bits = least; local_bits <= most; ++local_bits) {
    if (equals_in_either_base(row[station], id >> local_bits)) return true;
  }
  return false;
}

// The column of a station that the whole `id` should begin with, and does not. One of a site's stations is
// enough. A value that can be no station's id contradicts nothing.
std::optional<CellColumn> contradicted_station(uint64_t id, const CellRow& row, const AreaImport& options) {
  std::optional<CellColumn> contradicted;
  for (const CellColumn station : station_columns) {
    if (is_of_station(id, row, station, options)) return std::nullopt;
    const bool is_id = least_value_of(row[station], most_bits_of(station)) != 0;
    if (is_id && !contradicted && may_belong_to(row, station)) contradicted = station;
  }
  return contradicted;
}

// What is wrong if the row does not show which of its stations, if any, the cell `id` is counted within.
std::optional<std::string> doubt_about_station(const CellRow& row, uint64_t id, const AreaImport& options) {
  const CellColumn own = station_column(row);
  const size_t others = count_stations(row) - (is_number(row[own]) ? 1 : 0);
  if (others > 0 && may_lack_station(row, id, own, options))
    return fmt::format(
        R"(this row has a cell's number within a base station, but only the id of another radio's station; give its own in a column "{}")",
        heading_of(own));
  // The cells of two radios at one site often have the same numbers.
  const bool is_of_whole_id =
      repeats_whole_id(row, local_bits_of(own, options)) && (others == 0 || is_number(row[own]));
  const bool needs_radio =
      is_under_whole_heading(row) ? has_number_in_station(row) && !is_of_whole_id : count_stations(row) > 0;
  if (!needs_radio || row.states_radio()) return std::nullopt;
  if (const auto column = column_of_radio(row))
    return fmt::format(R"(expected GSM, UMTS, LTE or NR in the column "{}", found "{:.30}")",
                       heading_of(*column), row[*column]);
  if (others == 0) return std::nullopt;
  return R"(this row fits two radios; say in a column "radio" whether its cell is UMTS, LTE or NR)";
}

// A base station's id and the cell's number within it make the whole id (TS 36.300 8.2, TS 38.300 8.2).
ReadNumber id_of(const CellRow& row, const AreaImport& options) {
  const std::string& written = row[id_column(row)];
  const CellColumn station = station_column(row);
  if (is_placeholder(written) && (is_under_whole_heading(row) || !is_zero(written)))
    return tl::make_unexpected(fmt::format(R"(expected the cell in the column "{}", found "{:.60}")",
                                           heading_of(id_column(row)), written));
  if (id_column(row) == cell_column && is_zero(written) && is_number(row[local_column]) &&
      !is_zero(row[local_column]))
    return tl::make_unexpected(
        R"(the 0 under "cell" may be a cell, or may stand for the one under "local cell id"; leave it empty, or remove the column that is not the cell's)");
  if (id_column(row) == local_column && (station == rnc_column || station_of(row).empty()))
    return tl::make_unexpected(
        R"(a "local cell id" makes a cell's id only with a column "enodeb" or "gnb"; give that, or for GSM and UMTS the CI in a column "cell")");
  if (row.line_against_column != 0)
    return tl::make_unexpected(fmt::format(
        R"(line {1} shows that the column "{0}" does not hold the cells' ids, but this row's would come from it; give this row's id, remove that column, or if the two rows are of different radios, name those as GSM, UMTS, LTE or NR in a column "radio")",
        heading_of(id_column(row)), row.line_against_column));
  ReadNumber id = number_in(written, options.cell_base, bits_of_id(row), "cell");
  if (!id) return id;
  if (const auto doubt = doubt_about_station(row, *id, options)) return tl::make_unexpected(*doubt);
  if (!is_number(row[station]) || !may_belong_to(row, station)) return id;
  if (is_under_whole_heading(row)) {
    if (!contradicted_station(*id, row, options)) return id;
    return tl::make_unexpected(fmt::format(
        R"(the whole id "{:.60}" contradicts the column "{}"; if it counts within that station, name its column "cell")",
        written, heading_of(station)));
  }
  if (station == gnb_column && options.gnb_bits == 0)
    return tl::make_unexpected("a gNB's id has from 22 to 32 bits; give its length with --gnb-bits");
  const uint32_t local_bits = local_bits_of(station, options);
  if (*id >> local_bits != 0 && is_of_station(*id, row, station, options)) return id;  // it is whole already
  const uint32_t station_bits = station == gnb_column ? options.gnb_bits : most_bits_of(station);
  ReadNumber upper = number_in(row[station], options.cell_base, station_bits, "base station");
  if (!upper) return upper;
  return number_in(written, options.cell_base, local_bits, "cell within its station")
      .map([&](uint64_t local) { return *upper << local_bits | local; });
}

// A cell that is written whole must agree with the row's other columns, in one base or the other. Tools also
// write MCC-MNC-ENODEB-CELL and ENODEB-CELL, which look like our form and mean something else.
tl::expected<geo::CellPrefix, std::string> unless_contradicted(const geo::CellPrefix& prefix,
                                                               const CellRow& row,
                                                               const AreaImport& options) {
  using Level = geo::CellPrefix::Level;
  const auto differs = [&](CellColumn column, Level least, uint64_t value) {
    return is_number(row[column]) && (prefix.level < least || !equals_in_either_base(row[column], value));
  };
  const sip::Cell& cell = prefix.cell;
  // No station agrees with a prefix that has no cell.
  std::optional<CellColumn> contradicted =
      contradicted_station(prefix.level == Level::cell ? cell.id : UINT64_MAX, row, options);
  if (!contradicted && differs(tac_column, Level::area, cell.area)) contradicted = tac_column;
  if (!contradicted && differs(mnc_column, Level::network, cell.network.mnc)) contradicted = mnc_column;
  if (!contradicted && differs(mcc_column, Level::network, cell.network.mcc)) contradicted = mcc_column;
  if (!contradicted) return prefix;
  return tl::make_unexpected(fmt::format(
      R"(the cell "{:.60}", read as MCC-MNC-TAC-CELL in hex, contradicts the column "{}"; write only the cell's number, or remove that column)",
      row[id_column(row)], heading_of(*contradicted)));
}

}  // namespace

std::vector<Column> cell_columns() {
  return {{{"cell", "cells", "cell id", "cell-id", "cellid", "cell identity", "cid", "ci"}, nullptr, true},
          {{"area", "areas", "area name", "service area"}, nullptr, false, true},
          {{"mcc"}, nullptr, true},
          {{"mnc"}},
          {{"tac", "lac", "tracking area", "tracking area code"}},
          {{"eci"}, nullptr, true},
          {{"nci"}, nullptr, true},
          {{"enodeb", "enodeb id", "enodeb-id", "enodebid", "enb", "enb id", "enb-id", "enbid", "lnbtsid"}},
          {{"gnodeb", "gnodeb id", "gnodeb-id", "gnodebid", "gnb", "gnb id", "gnb-id", "gnbid"}},
          {{"latitude", "lat"}},
          {{"longitude", "lon", "long", "lng"}},
          {{"radio"}},
          {{"net"}},
          {{"local cell id", "localcellid", "lcrid"}},
          {{"rnc", "rnc id", "rncid"}},
          {{"rat"}},
          {{"technology", "tech"}}};
}

const char* heading_of(CellColumn column) {
  static const std::vector<Column> columns = cell_columns();
  return column == gnb_column ? "gnb" : columns[column].names.front().c_str();
}

std::optional<CellColumn> column_of_radio(const CellRow& row) {
  for (const CellColumn column : {radio_column, rat_column, technology_column}) {
    const std::string& written = row[column];
    if (!written.empty() && !text::equals_any_case(written, "fdd") && !text::equals_any_case(written, "tdd"))
      return column;
  }
  return std::nullopt;
}

size_t count_stations(const CellRow& row) {
  return static_cast<size_t>(
      std::ranges::count_if(station_columns, [&](CellColumn column) { return is_number(row[column]); }));
}

bool has_number_in_station(const CellRow& row) {
  return is_number(row[cell_column]) || is_number(row[local_column]);
}

bool repeats_whole_id(const CellRow& row, uint32_t local_bits) {
  return std::ranges::any_of(std::array{Base::hex, Base::decimal}, [&](Base base) {
    const auto whole = parse_number(row[id_column(row)], base, nci_bits);
    const auto is_its_end = [&](const std::string& written) {
      return equals_in_either_base(written, *whole) ||
             equals_in_either_base(written, *whole % (uint64_t{1} << local_bits));
    };
    return whole && (is_its_end(row[cell_column]) || is_its_end(row[local_column]));
  });
}

CellColumn id_column(const CellRow& row) {
  for (const CellColumn column : {eci_column, nci_column, cell_column, local_column}) {
    if (!row[column].empty()) return column;
  }
  return cell_column;
}

bool is_in_parts(const CellRow& row) {
  const std::string& id = row[id_column(row)];
  return !row[mcc_column].empty() && (id.find('-') == std::string::npos || is_placeholder(id));
}

CellColumn station_column(const CellRow& row) {
  const Radio radio = radio_of(row);
  if (radio != Radio::unknown)
    return radio == Radio::umts ? rnc_column : radio == Radio::nr ? gnb_column : enb_column;
  const auto* found =
      std::ranges::find_if(station_columns, [&](CellColumn each) { return is_number(row[each]); });
  return found != station_columns.end() ? *found : enb_column;
}

std::string station_of(const CellRow& row) {
  const CellColumn column = station_column(row);
  return is_number(row[column]) && may_belong_to(row, column) && !is_under_whole_heading(row) ? row[column]
                                                                                              : "";
}

bool may_lack_station(const CellRow& row, uint64_t id, CellColumn station, const AreaImport& options) {
  return may_belong_to(row, station) && !is_number(row[station_column(row)]) &&
         id >> local_bits_of(station, options) == 0;
}

bool fits_as_hex(const CellRow& row, CellColumn column) {
  return parse_number(row[column], Base::hex, column == tac_column ? tac_bits : bits_of_id(row)).has_value();
}

tl::expected<geo::CellPrefix, std::string> cells_of(const CellRow& row, const AreaImport& options) {
  std::string written = row[id_column(row)];
  if (is_in_parts(row)) {
    // Require both: if a heading was not recognised, the row would otherwise give the whole network to this
    // area.
    if (row[mnc_column].empty() || row[tac_column].empty())
      return tl::make_unexpected(fmt::format(
          R"(this row has nothing in a column "{}"; a whole network is MCC-MNC in the column "cell")",
          row[mnc_column].empty() ? "mnc" : "tac"));
    if (written.empty() && !(row[enb_column] + row[gnb_column]).empty())
      return tl::make_unexpected(R"(this row has a base station, but nothing in a column "cell")");
    const ReadNumber tac = number_in(row[tac_column], options.tac_base, tac_bits, "TAC");
    const ReadNumber id = written.empty() ? ReadNumber(0) : id_of(row, options);
    if (!tac || !id) return tl::make_unexpected((tac ? id : tac).error());
    // A spreadsheet drops the leading zeros of both.
    written = fmt::format("{:0>3}-{:0>2}-{:X}{}", row[mcc_column], row[mnc_column], *tac,
                          written.empty() ? "" : fmt::format("-{:X}", *id));
  } else if (const auto whole = sip::parse_cell_id(written)) {
    return unless_contradicted({*whole, geo::CellPrefix::Level::cell}, row, options);
  }
  if (const auto prefix = geo::CellPrefix::parse(written))
    return is_in_parts(row) ? *prefix : unless_contradicted(*prefix, row, options);
  const bool reformatted = written.find_first_of("+.,/") != std::string::npos;
  return tl::make_unexpected(fmt::format(
      "expected MCC-MNC[-TAC[-CELL]], found \"{:.60}\"{}", written,
      reformatted ? "; a spreadsheet seems to have reformatted it, so make the column text" : ""));
}

}  // namespace sos::table
