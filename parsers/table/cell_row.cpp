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
constexpr uint32_t most_local_bits = eci_bits - rnc_bits;  // no station has more cells than an RNC

// FDD and TDD alone name no radio.
std::optional<CellColumn> column_of_radio(const CellRow& row) {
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
      {"5g", Radio::nr},     {"nr5g", Radio::nr},   {"5gnr", Radio::nr},    {"n", Radio::nr}};
  const std::string_view name = word.substr(0, word.find_last_not_of("0123456789") + 1);
  const auto found = names.find(name);
  return found != names.end() && word.size() > 1 ? found->second : Radio::unknown;
}

// Unknown unless its words name exactly one, as "LTE-FDD" and "5G NR" do.
Radio read_radio(const CellRow& row) {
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

bool is_under_whole_heading(const CellRow& row) {
  return id_column(row) == eci_column || id_column(row) == nci_column;
}

Radio radio_of(const CellRow& row) {
  if (row.states_radio() || !is_under_whole_heading(row)) return row.stated_radio;
  return id_column(row) == eci_column ? Radio::lte : Radio::nr;
}

// Nothing if it is no number of at most `bits` bits. With 0x it is hex, whatever the `base`.
std::optional<uint64_t> parse_number(std::string_view written, Base base, uint32_t bits) {
  const bool has_prefix = text::starts_any_case(written, "0x");
  const std::string_view digits = text::from(written, has_prefix ? 2 : 0);
  uint64_t value = 0;
  const auto [end, error] =
      std::from_chars(digits.begin(), digits.end(), value, has_prefix || base != Base::decimal ? 16 : 10);
  if (error != std::errc{} || end != digits.end() || value >> bits != 0) return std::nullopt;
  return value;
}

// The lesser of its readings as decimal and as hex, or 0 if it has none.
uint64_t least_value_of(std::string_view written, uint32_t bits) {
  return parse_number(written, Base::decimal, bits)
      .value_or(parse_number(written, Base::hex, bits).value_or(0));
}

// As opposed to a name. It may be one that a spreadsheet has reformatted.
bool is_number(const std::string& written) {
  return !written.empty() && written.find_first_not_of("0123456789abcdefABCDEFxX+.,") == std::string::npos;
}

bool is_zero(const std::string& written) {
  return parse_number(written, Base::decimal, nci_bits) == uint64_t{0};
}

bool is_placeholder(const std::string& written) {
  return is_zero(written) || std::ranges::count(std::array{"", "-", "-1", "n/a", "#n/a", "null", "none"},
                                                text::lower_case(written)) > 0;
}

size_t count_stations(const CellRow& row) {
  return static_cast<size_t>(
      std::ranges::count_if(station_columns, [&](CellColumn column) { return is_number(row[column]); }));
}

bool has_number_in_station(const CellRow& row) {
  return is_number(row[cell_column]) || is_number(row[local_column]);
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

bool equals_in_either_base(const std::string& written, uint64_t value) {
  return parse_number(written, Base::hex, nci_bits) == value ||
         parse_number(written, Base::decimal, nci_bits) == value;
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

// Whether the row's number within a station is the last `local_bits` of its `eci` or `nci`.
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

// What is wrong if the row does not show which of its stations, if any, the cell `id` is counted within.
std::optional<std::string> doubt_about_station(const CellRow& row, uint64_t id, const AreaImport& options) {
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
  if (is_under_whole_heading(row) && is_placeholder(written))
    return tl::make_unexpected(fmt::format(R"(expected the cell in the column "{}", found "{:.60}")",
                                           heading_of(id_column(row)), written));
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

// A site's row may have a zero for each station that the site lacks, and a zero or a word for a cell that it
// lacks. But such a word may also be a lookup that has failed, so it stays unless the row has another cell.
void clear_placeholders(CellRow& row) {
  // Not emptied, since the column still shows that the table counts its cells within stations.
  for (const CellColumn column : station_columns) {
    if (is_zero(row[column])) row.cells[column] = "-";
  }
  const bool is_whole = least_value_of(row[cell_column], nci_bits) >> most_local_bits != 0;
  for (const auto& [column, other, radio] :
       {std::tuple{eci_column, nci_column, Radio::lte}, {nci_column, eci_column, Radio::nr}}) {
    if (row[column].empty() || !is_placeholder(row[column])) continue;
    const bool number_will_do =
        is_whole || count_stations(row) > 0 || (row.states_radio() && row.stated_radio != radio);
    const bool other_will_do = !is_placeholder(row[other]) && row.stated_radio != radio;
    if (other_will_do || (has_number_in_station(row) && number_will_do)) row.cells[column].clear();
  }
  // Within a station, 0 is a cell like any other.
  const bool has_station = row.states_radio()
                               ? row.stated_radio != Radio::gsm && is_number(row[station_column(row)])
                               : count_stations(row) > 0;
  if (has_station || (row[eci_column].empty() && row[nci_column].empty())) return;
  for (const CellColumn column : {cell_column, local_column}) {
    if (is_zero(row[column])) row.cells[column].clear();
  }
}

// Whether the row's number within a station is another cell than its `eci` and its `nci`. Some tables have
// the whole id of a UMTS or GSM cell under one of these headings.
bool has_further_cell(const CellRow& row) {
  if (!row.states_radio() || !has_number_in_station(row)) return false;
  if (row.stated_radio == Radio::lte) return row[eci_column].empty();
  if (row.stated_radio == Radio::nr) return row[nci_column].empty();
  return !repeats_whole_id(row, most_local_bits);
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

std::vector<CellRow> one_cell_each(std::vector<Row> rows) {
  std::vector<CellRow> split;
  for (Row& written : rows) {
    CellRow row{std::move(written)};
    row.stated_radio = read_radio(row);
    clear_placeholders(row);
    const bool has_eci = !row[eci_column].empty(), has_nci = !row[nci_column].empty();
    const bool has_further = (has_eci || has_nci) && has_further_cell(row);
    if (int{has_eci} + int{has_nci} + int{has_further} < 2) {
      split.push_back(std::move(row));
      continue;
    }
    const auto add = [&](Radio radio, CellColumn other_id) {
      CellRow& own = split.emplace_back(row);
      own.stated_radio = radio;
      own.cells[other_id].clear();
    };
    if (has_eci) add(Radio::lte, nci_column);
    if (has_nci) add(Radio::nr, eci_column);
    row.cells[eci_column] = row.cells[nci_column] = "";
    if (has_further) split.push_back(std::move(row));
  }
  return split;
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

bool has_only_other_radios_cell(const CellRow& row) {
  return (row.stated_radio == Radio::lte && id_column(row) == nci_column) ||
         (row.stated_radio == Radio::nr && id_column(row) == eci_column);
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
