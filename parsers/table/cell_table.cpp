// Areas' cells from a table, as radio planning or OpenCellID exports it.
#include <fmt/format.h>

#include <charconv>
#include <set>

#include "parsers/table/area_readers.h"
#include "parsers/table/csv.h"
#include "parsers/text/folding.h"
#include "parsers/text/unicode.h"

namespace sos::table {
namespace {

using Base = AreaImport::Base;
using Cells = std::vector<std::string>;
using ReadNumber = tl::expected<uint64_t, std::string>;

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
  rat_column
};

constexpr uint32_t tac_bits = 24, eci_bits = 28, nci_bits = 36, enb_bits = 20, rnc_bits = 12,
                   least_gnb_bits = 22;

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
          {{"rat"}}};
}

// The column that has the row's cell.
CellColumn id_column(const Cells& row) {
  for (const CellColumn column : {eci_column, nci_column, cell_column, local_column}) {
    if (!row[column].empty()) return column;
  }
  return cell_column;
}

enum class Radio : uint8_t { unknown, gsm, umts, lte, nr };

CellColumn column_of_radio(const Cells& row) { return row[radio_column].empty() ? rat_column : radio_column; }

Radio radio_of(const Cells& row) {
  static const std::map<std::string, Radio> names{
      {"gsm", Radio::gsm}, {"2g", Radio::gsm},      {"geran", Radio::gsm},  {"umts", Radio::umts},
      {"3g", Radio::umts}, {"wcdma", Radio::umts},  {"utran", Radio::umts}, {"lte", Radio::lte},
      {"4g", Radio::lte},  {"e-utran", Radio::lte}, {"eutran", Radio::lte}, {"nr", Radio::nr},
      {"5g", Radio::nr}};
  const auto found = names.find(text::lower_case(row[column_of_radio(row)]));
  return found != names.end() ? found->second : Radio::unknown;
}

// The column of the row's base station, which for UMTS is its RNC. A row may name all that share a site.
CellColumn station_column(const Cells& row) {
  const Radio radio = radio_of(row);
  if (radio == Radio::umts) return rnc_column;
  if (radio == Radio::nr) return gnb_column;
  if (radio != Radio::unknown) return enb_column;
  if (!row[gnb_column].empty()) return gnb_column;
  return row[enb_column].empty() && !row[rnc_column].empty() ? rnc_column : enb_column;
}

const char* heading_of(CellColumn station) {
  return station == gnb_column ? "gnb" : station == rnc_column ? "rnc" : "enodeb";
}

// How many bits of a whole id count the cells within such a station. Without --gnb-bits, the most that may.
uint32_t local_bits_of(CellColumn station, const AreaImport& options) {
  if (station == gnb_column) return nci_bits - (options.gnb_bits != 0 ? options.gnb_bits : least_gnb_bits);
  return eci_bits - (station == rnc_column ? rnc_bits : enb_bits);
}

bool is_station_id(const std::string& written) {
  return !written.empty() && written.find_first_not_of("0123456789abcdefABCDEFx+.,") == std::string::npos;
}

bool has_whole_id(const Cells& row) {
  return radio_of(row) == Radio::gsm || id_column(row) == eci_column || id_column(row) == nci_column;
}

// Empty if the row has the whole id, or a site's name in place of a number.
std::string station_of(const Cells& row) {
  const std::string& station = row[station_column(row)];
  return is_station_id(station) && !has_whole_id(row) ? station : "";
}

// Whether `id` is small enough to count within a station, and the row has no station of its own radio.
bool may_lack_station(const Cells& row, uint64_t id, const AreaImport& options) {
  return !has_whole_id(row) && station_of(row).empty() &&
         id >> local_bits_of(station_column(row), options) == 0;
}

bool names_any_station(const Cells& row) {
  return is_station_id(row[enb_column]) || is_station_id(row[gnb_column]) || is_station_id(row[rnc_column]);
}

// Whether the row gives its network, TAC and cell in columns of their own.
bool is_in_parts(const Cells& row) {
  return !row[mcc_column].empty() && row[id_column(row)].find('-') == std::string::npos;
}

uint32_t bits_of_id(const Cells& row) {
  if (id_column(row) == nci_column) return nci_bits;
  return id_column(row) == eci_column || radio_of(row) == Radio::lte ? eci_bits : nci_bits;
}

ReadNumber number_in(const std::string& written, Base base, uint32_t bits, std::string_view what) {
  const bool has_prefix = text::starts_any_case(written, "0x");
  const std::string_view digits = text::from(written, has_prefix ? 2 : 0);
  const bool is_hex = has_prefix || base != Base::decimal;
  uint64_t value = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), value, is_hex ? 16 : 10);
  if (error == std::errc{} && end == digits.end() && value >> bits == 0) return value;
  const char* flag = what == "TAC" ? "--tac-base" : "--cell-base";
  if (written.find_first_of("+.,/") != std::string::npos)
    return tl::make_unexpected(fmt::format(
        R"(expected the {}, found "{:.60}"; a spreadsheet seems to have reformatted it, so make the column text)",
        what, written));
  return tl::make_unexpected(
      fmt::format(R"(the {} "{:.60}" is no {} number of at most {} bits; {} sets the base)", what, written,
                  is_hex ? "hex" : "decimal", bits, flag));
}

// A base station's id and the cell's number within it make the whole id (TS 36.300 8.2, TS 38.300 8.2).
ReadNumber id_of(const Cells& row, const AreaImport& options) {
  const std::string station = station_of(row);
  const std::string& written = row[id_column(row)];
  ReadNumber id = number_in(written, options.cell_base, bits_of_id(row), "cell");
  const CellColumn own_column = station_column(row);
  if (id && may_lack_station(row, *id, options) && names_any_station(row))
    return tl::make_unexpected(fmt::format(
        R"(this row has a cell's number within a base station, but only the id of another radio's station; give its own in a column "{}")",
        heading_of(own_column)));
  if (!id || station.empty()) return id;
  if (radio_of(row) == Radio::unknown && is_station_id(row[enb_column]) && is_station_id(row[gnb_column]))
    return tl::make_unexpected(
        R"(this row has an eNodeB and a gNB; say in a column "radio" whether its cell is LTE or NR)");
  if (const CellColumn column = column_of_radio(row); radio_of(row) == Radio::unknown && !row[column].empty())
    return tl::make_unexpected(
        fmt::format(R"(expected GSM, UMTS, LTE or NR in the column "{}", found "{:.30}")",
                    column == rat_column ? "rat" : "radio", row[column]));
  if (own_column == gnb_column && options.gnb_bits == 0)
    return tl::make_unexpected("a gNB's id has from 22 to 32 bits; give its length with --gnb-bits");
  const uint32_t local_bits = local_bits_of(own_column, options);
  const uint32_t station_bits = (own_column == gnb_column ? nci_bits : eci_bits) - local_bits;
  for (const Base base : {Base::hex, Base::decimal}) {
    if (*id >> local_bits != 0 && number_in(station, base, station_bits, "") == *id >> local_bits)
      return id;  // it is whole already
  }
  ReadNumber upper = number_in(station, options.cell_base, station_bits, "base station");
  if (!upper) return upper;
  return number_in(written, options.cell_base, local_bits, "cell within its station")
      .map([&](uint64_t local) { return *upper << local_bits | local; });
}

// A cell that is written whole must agree with the row's other columns, in one base or the other. Tools also
// write MCC-MNC-ENODEB-CELL and ENODEB-CELL, which look like our form and mean something else.
tl::expected<geo::CellPrefix, std::string> unless_contradicted(const geo::CellPrefix& prefix,
                                                               const Cells& row, const AreaImport& options) {
  using Level = geo::CellPrefix::Level;
  const auto differs = [](const std::string& written, Level least, Level level, uint64_t value) {
    return is_station_id(written) &&
           (level < least || (number_in(written, Base::hex, nci_bits, "") != value &&
                              number_in(written, Base::decimal, nci_bits, "") != value));
  };
  const sip::Cell& cell = prefix.cell;
  const CellColumn station = station_column(row);
  const uint32_t local_bits = local_bits_of(station, options);
  const bool knows_station = station != gnb_column || options.gnb_bits != 0 || prefix.level != Level::cell;
  const char* column = nullptr;
  if (differs(row[mcc_column], Level::network, prefix.level, cell.network.mcc)) column = "mcc";
  if (differs(row[mnc_column], Level::network, prefix.level, cell.network.mnc)) column = "mnc";
  if (differs(row[tac_column], Level::area, prefix.level, cell.area)) column = "tac";
  if (knows_station && differs(station_of(row), Level::cell, prefix.level, cell.id >> local_bits))
    column = heading_of(station);
  if (column == nullptr) return prefix;
  return tl::make_unexpected(fmt::format(
      R"(the cell "{:.60}", read as MCC-MNC-TAC-CELL in hex, contradicts the column "{}"; write only the cell's number, or remove that column)",
      row[id_column(row)], column));
}

tl::expected<geo::CellPrefix, std::string> cells_of(const Cells& row, const AreaImport& options) {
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

// A letter makes a column hex, and a value that is too wide as hex makes it decimal. Each is judged alone,
// since some tables have a hex TAC and a decimal cell id. A value with 0x says nothing about the others, and
// nor does the letter of a sector beside its station's number.
tl::expected<Base, config::Error> base_of(const std::vector<Row>& rows, CellColumn column) {
  const auto has_letter = [](const std::string& written) {
    return !text::all_of(written, text::is_digit) && !text::starts_any_case(written, "0x");
  };
  const bool of_tac = column == tac_column;
  std::optional<config::Error> doubt;
  bool is_too_wide = false;
  for (const Row& row : rows) {
    if (!is_in_parts(row.cells) || (!of_tac && id_column(row.cells) != column)) continue;
    const std::string& own = row.cells[column];
    const std::string station = of_tac ? "" : station_of(row.cells);
    if (has_letter(station) || (has_letter(own) && (station.empty() || own.size() > 1))) return Base::hex;
    is_too_wide = is_too_wide || (!own.empty() && !has_letter(own) &&
                                  !number_in(own, Base::hex, of_tac ? tac_bits : bits_of_id(row.cells), ""));
    for (const std::string& written : {own, station}) {
      const bool reads_alike = written.size() < 2 || written.find_first_not_of('0') >= written.size() - 1;
      if (doubt || reads_alike || !text::all_of(written, text::is_digit)) continue;
      doubt = {
          row.line, "",
          fmt::format(
              "the {} {:.20} may be decimal or hex; give --decimal or --hex, or for this column alone {}",
              of_tac ? "TAC" : "cell", written, of_tac ? "--tac-base" : "--cell-base")};
    }
  }
  if (doubt && !is_too_wide) return tl::make_unexpected(*doubt);
  return is_too_wide ? Base::decimal : Base::hex;
}

// A row for a site may have both an LTE and an NR cell. Each gets a row of its own.
void split_rows_of_two_cells(std::vector<Row>& rows) {
  std::vector<Row> split_rows;
  for (Row& row : rows) {
    if (!row.cells[eci_column].empty() && !row.cells[nci_column].empty()) {
      split_rows.emplace_back(row).cells[nci_column].clear();
      row.cells[eci_column].clear();
    }
    split_rows.push_back(std::move(row));
  }
  rows = std::move(split_rows);
}

// OpenCellID's table has the MNC under "net" and the TAC under "area", all in decimal. Its CDMA cells are no
// 3GPP cells.
bool adapt_opencellid(std::vector<Row>& rows) {
  const auto is_theirs = [](const Row& row) {
    return !row.cells[radio_column].empty() && !row.cells[net_column].empty() &&
           row.cells[tac_column].empty();
  };
  if (rows.empty() || !std::ranges::all_of(rows, is_theirs)) return false;
  std::erase_if(rows, [](const Row& row) { return row.cells[radio_column] == "CDMA"; });
  for (Row& row : rows) {
    row.cells[mnc_column] = row.cells[net_column];
    row.cells[tac_column] = std::exchange(row.cells[area_column], "");
  }
  return true;
}

tl::expected<std::optional<geo::Position>, std::string> position_of(const Cells& row) {
  if (row[latitude_column].empty() && row[longitude_column].empty()) return std::nullopt;
  const auto degrees = [](std::string written) {
    std::replace(written.begin(), written.end(), ',', '.');
    return geo::parse_decimal(written).value_or(1000);
  };
  const geo::Position position{degrees(row[latitude_column]), degrees(row[longitude_column])};
  if (position.is_on_earth()) return position;
  return tl::make_unexpected(
      fmt::format(R"(expected a latitude and a longitude in degrees, found "{:.30}" and "{:.30}")",
                  row[latitude_column], row[longitude_column]));
}

class CellTableReader {
 public:
  explicit CellTableReader(const AreaImport& options) : options_(options) {}

  // `settled` has the bases of this row's columns.
  void read(const Row& row, const AreaImport& settled) {
    const std::string& own = row.cells[area_column];
    const std::string& name = options_.name.empty() ? own : options_.name;
    const auto cells = cells_of(row.cells, settled);
    const auto position = position_of(row.cells);
    if (!cells) return errors_.add({row.line, "", cells.error()});
    if (may_be_meant_in_decimal(row.cells, *cells))
      return errors_.add(
          {row.line, "",
           R"(a cell that is written whole is always hex; for decimal numbers, give it in the columns "mcc", "mnc", "tac" and "cell")"});
    if (!position && name.empty()) return errors_.add({row.line, "", position.error()});
    if (const auto at = position.value_or(std::nullopt))
      imported_.sites.push_back({*cells, *at, row.line, !name.empty()});
    if (row.cells[id_column(row.cells)].empty()) wide_rows_.push_back(row.line);
    note_width(row, *cells);
    if (name.empty() && *position) return;
    if (const auto fault = fault_of_area(name, own)) return errors_.add({row.line, "", *fault});
    auto& area = areas_.try_emplace(text::folded(name), name, std::set<std::string>()).first->second;
    if (area.first != name) respelt_ = fmt::format(R"("{}" and "{}")", area.first, name);
    area.second.insert(cells->to_string());
  }

  tl::expected<ImportedAreas, config::Errors> result() {
    for (const auto& [radio, row] : first_local_row_) {
      if (radios_with_stations_.contains(radio)) short_rows_.push_back(row.first);
    }
    if (has_stations_ && !short_rows_.empty())
      errors_.add({short_rows_.front(), "",
                   "this row has a cell's number within a base station, but no station's id"});
    if (!errors_.empty()) return errors_.refusal();
    warn_of_local_ids();
    if (!respelt_.empty())
      imported_.warnings.push_back("names that differ only in their spelling became one area, such as " +
                                   respelt_);
    if (!wide_rows_.empty())
      imported_.warnings.push_back(fmt::format(
          R"(rows with nothing in a column "cell" are whole tracking areas: {}, the first on line {})",
          wide_rows_.size(), wide_rows_.front()));
    for (const auto& [key, area] : areas_) {
      imported_.areas.append(area.first, json::Value::object())
          .set("cells", json::Value::array_of({area.second.begin(), area.second.end()}));
    }
    return std::move(imported_);
  }

 private:
  void warn_of_local_ids() {
    if (short_rows_.size() > 1 && !has_long_ids_) {
      imported_.warnings.emplace_back(
          R"(every cell's id is below 256, as if it counted within a base station; if so, name that column "enodeb" or "gnb")");
      return;
    }
    for (const auto& [radio, row] : first_local_row_) {
      imported_.warnings.push_back(fmt::format(
          R"(the cell's id on line {} is so small that it may count within a base station; if so, give the station in a column "{}")",
          row.first, heading_of(row.second)));
    }
  }

  bool may_be_meant_in_decimal(const Cells& row, const geo::CellPrefix& cells) const {
    return !is_in_parts(row) && (options_.tac_base == Base::decimal || options_.cell_base == Base::decimal) &&
           (cells.cell.area > 9 || cells.cell.id > 9) &&
           text::all_of(row[id_column(row)], [](char c) { return text::is_digit(c) || c == '-'; });
  }

  void note_width(const Row& row, const geo::CellPrefix& cells) {
    const Radio radio = radio_of(row.cells);
    if (cells.level != geo::CellPrefix::Level::cell || !is_in_parts(row.cells) || radio == Radio::gsm) return;
    const bool has_station = !station_of(row.cells).empty();
    has_stations_ = has_stations_ || has_station || (!row.cells[enb_column].empty() && cells.cell.id < 256);
    has_long_ids_ = has_long_ids_ || cells.cell.id >= 256;
    if (!has_station && cells.cell.id < 256) short_rows_.push_back(row.line);
    if (has_station) {
      radios_with_stations_.insert(radio);
    } else if (radio != Radio::unknown && may_lack_station(row.cells, cells.cell.id, options_)) {
      first_local_row_.emplace(radio, std::pair(row.line, station_column(row.cells)));
    }
  }

  static std::optional<std::string> fault_of_area(const std::string& name, const std::string& own) {
    if (name.empty())
      return R"(this row has no area; give the area's NAME, or add a column "area", or "latitude" and "longitude")";
    if (!own.empty() && own != name && text::folded(own) != text::folded(name))
      return fmt::format("this row is for the area \"{}\"; leave out NAME to import all areas", own);
    return fault_of_name(name);
  }

  const AreaImport& options_;
  ImportedAreas imported_;
  ErrorList errors_;
  std::map<std::u32string, std::pair<std::string, std::set<std::string>>> areas_;  // the name, and the cells
  std::vector<int> wide_rows_, short_rows_;
  bool has_stations_ = false, has_long_ids_ = false;
  std::set<Radio> radios_with_stations_;
  // The line of the first row that may lack its station, and the column in which that would be.
  std::map<Radio, std::pair<int, CellColumn>> first_local_row_;
  std::string respelt_;
};

}  // namespace

tl::expected<ImportedAreas, config::Errors> read_cell_table(std::string_view csv, const AreaImport& options) {
  auto rows = read_csv(csv, cell_columns(),
                       [](const std::string& cell) { return geo::CellPrefix::parse(cell).has_value(); });
  if (!rows) return tl::make_unexpected(rows.error());
  const bool is_opencellid = adapt_opencellid(*rows);
  if (rows->empty()) return tl::make_unexpected(config::Errors{{1, "", "the file has no cells"}});
  split_rows_of_two_cells(*rows);
  std::map<CellColumn, Base> bases;
  for (const CellColumn column : {tac_column, cell_column, eci_column, nci_column, local_column}) {
    const Base given = column == tac_column ? options.tac_base : options.cell_base;
    const auto base = given != Base::unspecified ? given
                      : is_opencellid            ? Base::decimal
                                                 : base_of(*rows, column);
    if (!base) return tl::make_unexpected(config::Errors{base.error()});
    bases[column] = *base;
  }
  AreaImport settled = options;
  settled.tac_base = bases[tac_column];
  CellTableReader reader(options);
  for (const Row& row : *rows) {
    settled.cell_base = bases[id_column(row.cells)];
    reader.read(row, settled);
  }
  auto imported = reader.result();
  if (imported && is_opencellid)
    imported->notes.emplace_back(R"(took "area" for the TAC, as OpenCellID has it)");
  return imported;
}

}  // namespace sos::table
