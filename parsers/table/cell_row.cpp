#include "parsers/table/cell_row.h"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <map>
#include <optional>
#include <tuple>

#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::table {
namespace {

using Base = AreaImport::Base;
using ReadNumber = tl::expected<uint64_t, std::string>;

constexpr uint32_t tac_bits = 24, gsm_bits = 16, eci_bits = 28, nci_bits = 36;
constexpr uint32_t enb_bits = 20, rnc_bits = 12, least_gnb_bits = 22, most_gnb_bits = 32;

enum class Radio : uint8_t { unknown, gsm, umts, lte, nr };

// FDD and TDD alone name no radio.
std::optional<CellColumn> column_of_radio(const Cells& row) {
  for (const CellColumn column : {radio_column, rat_column, technology_column}) {
    const std::string& written = row[column];
    if (!written.empty() && !text::equals_any_case(written, "fdd") && !text::equals_any_case(written, "tdd"))
      return column;
  }
  return std::nullopt;
}

// A radio's name, or its name or initial before a band: "lte", "gsm900", "l1800", "n78".
Radio radio_of_word(std::string_view word) {
  static const std::map<std::string_view, Radio> names{
      {"gsm", Radio::gsm},   {"2g", Radio::gsm},    {"geran", Radio::gsm},  {"g", Radio::gsm},
      {"umts", Radio::umts}, {"3g", Radio::umts},   {"wcdma", Radio::umts}, {"utran", Radio::umts},
      {"u", Radio::umts},    {"lte", Radio::lte},   {"4g", Radio::lte},     {"eutran", Radio::lte},
      {"iot", Radio::lte},   {"nbiot", Radio::lte}, {"l", Radio::lte},      {"nr", Radio::nr},
      {"5g", Radio::nr},     {"n", Radio::nr}};
  const std::string_view name = word.substr(0, word.find_last_not_of("0123456789") + 1);
  const auto found = names.find(name);
  return found != names.end() && word.size() > 1 ? found->second : Radio::unknown;
}

// Unknown unless its words name exactly one, as "LTE-FDD" and "5G NR" do.
Radio stated_radio(const Cells& row) {
  const auto column = column_of_radio(row);
  if (!column) return Radio::unknown;
  std::string words = text::lower_case(row[*column]);
  if (const size_t at = words.find("e-utran"); at != std::string::npos) words.erase(at + 1, 1);
  Radio stated = Radio::unknown;
  for (size_t begin = 0, end = 0; begin < words.size(); begin = end + 1) {
    end = std::min(words.find_first_of(" -_/+,", begin), words.size());
    const Radio named = radio_of_word(text::slice(words, begin, end));
    if (named == Radio::unknown) continue;
    if (stated != Radio::unknown && stated != named) return Radio::unknown;
    stated = named;
  }
  return stated;
}

bool is_under_whole_heading(const Cells& row) {
  return id_column(row) == eci_column || id_column(row) == nci_column;
}

Radio radio_of(const Cells& row) {
  if (states_radio(row) || !is_under_whole_heading(row)) return stated_radio(row);
  return id_column(row) == eci_column ? Radio::lte : Radio::nr;
}

// As opposed to a name. It may be one that a spreadsheet has reformatted.
bool is_number(const std::string& written) {
  return !written.empty() && written.find_first_not_of("0123456789abcdefABCDEFxX+.,") == std::string::npos;
}

bool is_zero(const std::string& written) {
  return !written.empty() && written.find_first_not_of("0xX") == std::string::npos;
}

size_t count_stations(const Cells& row) {
  return static_cast<size_t>(
      std::ranges::count_if(station_columns, [&](CellColumn column) { return is_number(row[column]); }));
}

bool has_number_in_station(const Cells& row) {
  return is_number(row[cell_column]) || is_number(row[local_column]);
}

// Whether the row's cell may be one of that kind of station.
bool may_belong_to(const Cells& row, CellColumn station) {
  return radio_of(row) == Radio::unknown || (radio_of(row) != Radio::gsm && station_column(row) == station);
}

// How many bits of a whole id count the cells within such a station. Without --gnb-bits, the most that may.
uint32_t local_bits_of(CellColumn station, const AreaImport& options) {
  if (station == gnb_column) return nci_bits - (options.gnb_bits != 0 ? options.gnb_bits : least_gnb_bits);
  return eci_bits - (station == rnc_column ? rnc_bits : enb_bits);
}

uint32_t bits_of_id(const Cells& row) {
  if (id_column(row) == nci_column) return nci_bits;
  if (radio_of(row) == Radio::gsm) return gsm_bits;
  const bool is_short =
      id_column(row) == eci_column || radio_of(row) == Radio::lte || radio_of(row) == Radio::umts;
  return is_short ? eci_bits : nci_bits;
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

bool equals_in_either_base(const std::string& written, uint64_t value) {
  return number_in(written, Base::hex, nci_bits, "") == value ||
         number_in(written, Base::decimal, nci_bits, "") == value;
}

// Whether the whole `id` begins with the station that the row has in that column.
bool is_of_station(uint64_t id, const Cells& row, CellColumn station, const AreaImport& options) {
  const uint32_t most = local_bits_of(station, options);
  const uint32_t least = station == gnb_column && options.gnb_bits == 0 ? nci_bits - most_gnb_bits : most;
  for (uint32_t local_bits = least; local_bits <= most; ++local_bits) {
    if (equals_in_either_base(row[station], id >> local_bits)) return true;
  }
  return false;
}

// The column of a station that the whole `id` should begin with, and does not. One of a site's stations is
// enough. A zero, or a value that can be no station's id, contradicts nothing.
std::optional<CellColumn> contradicted_station(uint64_t id, const Cells& row, const AreaImport& options) {
  std::optional<CellColumn> contradicted;
  for (const CellColumn station : station_columns) {
    if (is_of_station(id, row, station, options)) return std::nullopt;
    const uint32_t bits = station == gnb_column ? most_gnb_bits : eci_bits - local_bits_of(station, options);
    const uint64_t value = number_in(row[station], Base::decimal, bits, "")
                               .value_or(number_in(row[station], Base::hex, bits, "").value_or(0));
    if (value != 0 && !contradicted && may_belong_to(row, station)) contradicted = station;
  }
  return contradicted;
}

// Whether the row's number within a station is the last `local_bits` of its `eci` or `nci`.
bool repeats_whole_id(const Cells& row, uint32_t local_bits) {
  return std::ranges::any_of(std::array{Base::hex, Base::decimal}, [&](Base base) {
    const ReadNumber whole = number_in(row[id_column(row)], base, nci_bits, "");
    const auto is_its_end = [&](const std::string& written) {
      return equals_in_either_base(written, *whole) ||
             equals_in_either_base(written, *whole % (uint64_t{1} << local_bits));
    };
    return whole && (is_its_end(row[cell_column]) || is_its_end(row[local_column]));
  });
}

// What is wrong if the row does not show which of its stations, if any, the cell `id` is counted within.
std::optional<std::string> doubt_about_station(const Cells& row, uint64_t id, const AreaImport& options) {
  const CellColumn own = station_column(row);
  const size_t others = count_stations(row) - (is_number(row[own]) ? 1 : 0);
  if (others > 0 && may_lack_station(row, id, own, options))
    return fmt::format(
        R"(this row has a cell's number within a base station, but only the id of another radio's station; give its own in a column "{}")",
        heading_of(own));
  const bool needs_radio =
      is_under_whole_heading(row)
          ? has_number_in_station(row) && !repeats_whole_id(row, local_bits_of(own, options))
          : count_stations(row) > 0;
  if (!needs_radio || states_radio(row)) return std::nullopt;
  if (const auto column = column_of_radio(row))
    return fmt::format(R"(expected GSM, UMTS, LTE or NR in the column "{}", found "{:.30}")",
                       heading_of(*column), row[*column]);
  if (others == 0) return std::nullopt;
  return R"(this row fits two radios; say in a column "radio" whether its cell is UMTS, LTE or NR)";
}

// A base station's id and the cell's number within it make the whole id (TS 36.300 8.2, TS 38.300 8.2).
ReadNumber id_of(const Cells& row, const AreaImport& options) {
  const std::string& written = row[id_column(row)];
  const CellColumn station = station_column(row);
  ReadNumber id = number_in(written, options.cell_base, bits_of_id(row), "cell");
  if (!id) return id;
  if (*id == 0 && is_under_whole_heading(row))
    return tl::make_unexpected(
        fmt::format(R"(expected the cell in the column "{}", found 0)", heading_of(id_column(row))));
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
  const uint32_t station_bits = (station == gnb_column ? nci_bits : eci_bits) - local_bits;
  ReadNumber upper = number_in(row[station], options.cell_base, station_bits, "base station");
  if (!upper) return upper;
  return number_in(written, options.cell_base, local_bits, "cell within its station")
      .map([&](uint64_t local) { return *upper << local_bits | local; });
}

// A cell that is written whole must agree with the row's other columns, in one base or the other. Tools also
// write MCC-MNC-ENODEB-CELL and ENODEB-CELL, which look like our form and mean something else.
tl::expected<geo::CellPrefix, std::string> unless_contradicted(const geo::CellPrefix& prefix,
                                                               const Cells& row, const AreaImport& options) {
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

// A site's row may have a zero for each station that the site lacks, and a zero or a word for a cell that it
// lacks. But such a word may also be a lookup that has failed, so it stays unless the row has another cell.
void clear_placeholders(Cells& row) {
  for (const CellColumn column : station_columns) {
    if (is_zero(row[column])) row[column] = "-";
  }
  const auto is_placeholder = [&](CellColumn column) {
    const std::string written = text::lower_case(row[column]);
    return is_zero(written) ||
           std::ranges::count(std::array{"", "-", "n/a", "#n/a", "null", "none"}, written) > 0;
  };
  for (const auto& [column, other, radio] :
       {std::tuple{eci_column, nci_column, Radio::lte}, {nci_column, eci_column, Radio::nr}}) {
    if (row[column].empty() || !is_placeholder(column)) continue;
    const bool number_will_do = count_stations(row) > 0 || (states_radio(row) && stated_radio(row) != radio);
    const bool other_will_do = !is_placeholder(other) && stated_radio(row) != radio;
    if (other_will_do || (has_number_in_station(row) && number_will_do)) row[column].clear();
  }
}

// Whether the row's number within a station is another cell than its `eci` and its `nci`. Some tables have
// the whole id of a UMTS or GSM cell under one of these headings.
bool has_further_cell(const Cells& row) {
  if (!states_radio(row) || !has_number_in_station(row)) return false;
  if (stated_radio(row) == Radio::lte) return row[eci_column].empty();
  if (stated_radio(row) == Radio::nr) return row[nci_column].empty();
  return !repeats_whole_id(row, eci_bits - rnc_bits);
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

std::vector<Row> one_cell_each(std::vector<Row> rows) {
  std::vector<Row> split;
  for (Row& row : rows) {
    clear_placeholders(row.cells);
    Cells& cells = row.cells;
    const bool has_eci = !cells[eci_column].empty(), has_nci = !cells[nci_column].empty();
    const bool has_further = (has_eci || has_nci) && has_further_cell(cells);
    if (int{has_eci} + int{has_nci} + int{has_further} < 2) {
      split.push_back(std::move(row));
      continue;
    }
    const auto add = [&](const char* radio, CellColumn other_id) {
      Cells& own = split.emplace_back(row).cells;
      own[radio_column] = radio;
      own[other_id].clear();
    };
    if (has_eci) add("LTE", nci_column);
    if (has_nci) add("NR", eci_column);
    cells[eci_column] = cells[nci_column] = "";
    if (has_further) split.push_back(std::move(row));
  }
  return split;
}

CellColumn id_column(const Cells& row) {
  for (const CellColumn column : {eci_column, nci_column, cell_column, local_column}) {
    if (!row[column].empty()) return column;
  }
  return cell_column;
}

bool is_in_parts(const Cells& row) {
  return !row[mcc_column].empty() && row[id_column(row)].find('-') == std::string::npos;
}

CellColumn station_column(const Cells& row) {
  const Radio radio = radio_of(row);
  if (radio != Radio::unknown)
    return radio == Radio::umts ? rnc_column : radio == Radio::nr ? gnb_column : enb_column;
  const auto* found =
      std::ranges::find_if(station_columns, [&](CellColumn each) { return is_number(row[each]); });
  return found != station_columns.end() ? *found : enb_column;
}

std::string station_of(const Cells& row) {
  const CellColumn column = station_column(row);
  return is_number(row[column]) && may_belong_to(row, column) && !is_under_whole_heading(row) ? row[column]
                                                                                              : "";
}

bool may_lack_station(const Cells& row, uint64_t id, CellColumn station, const AreaImport& options) {
  return may_belong_to(row, station) && !is_number(row[station_column(row)]) &&
         id >> local_bits_of(station, options) == 0;
}

bool states_radio(const Cells& row) { return stated_radio(row) != Radio::unknown; }

bool fits_as_hex(const Cells& row, CellColumn column) {
  return number_in(row[column], Base::hex, column == tac_column ? tac_bits : bits_of_id(row), "").has_value();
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

}  // namespace sos::table
