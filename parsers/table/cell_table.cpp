// Areas' cells from a table, as radio planning or OpenCellID exports it.
#include <fmt/format.h>

#include <map>
#include <set>

#include "parsers/table/area_readers.h"
#include "parsers/table/cell_numbers.h"
#include "parsers/table/site_rows.h"
#include "parsers/text/folding.h"
#include "parsers/text/unicode.h"

namespace sos::table {
namespace {

// A letter makes a column hex, and a value that is too wide as hex makes it decimal. Each is judged alone,
// since some tables have a hex TAC and a decimal cell id. A value with 0x says nothing about the others, and
// nor does the letter of a sector beside its station's number. A station's letter speaks only for the
// rows with that kind of station, `kind`.
tl::expected<Base, config::Error> base_of(const std::vector<CellRow>& rows, CellColumn column,
                                          CellColumn kind) {
  const auto has_letter = [](const std::string& written) {
    return !text::all_of(written, text::is_digit) && !text::starts_any_case(written, "0x");
  };
  const bool of_tac = column == tac_column;
  std::optional<config::Error> doubt;
  bool is_too_wide = false;
  for (const CellRow& row : rows) {
    if (!is_in_parts(row) || (!of_tac && id_column(row) != column)) continue;
    const std::string& own = row[column];
    const std::string station = of_tac ? "" : station_of(row);
    const bool is_of_kind = of_tac || station_column(row) == kind;
    if ((is_of_kind && has_letter(station)) || (has_letter(own) && (station.empty() || own.size() > 1)))
      return Base::hex;
    is_too_wide = is_too_wide || (!own.empty() && !has_letter(own) && !fits_as_hex(row, column));
    for (const std::string& written : {own, station}) {
      const bool reads_alike = written.size() < 2 || written.find_first_not_of('0') >= written.size() - 1;
      if (doubt || !is_of_kind || reads_alike || !text::all_of(written, text::is_digit)) continue;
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

tl::expected<std::optional<geo::Position>, std::string> position_of(const CellRow& row) {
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
  void read(const CellRow& row, const AreaImport& settled) {
    const std::string& own = row[area_column];
    const std::string& name = options_.name.empty() ? own : options_.name;
    const auto cells = cells_of(row, settled);
    const auto position = position_of(row);
    if (!cells) return errors_.add({row.line, "", cells.error()});
    if (may_be_meant_in_decimal(row, *cells))
      return errors_.add(
          {row.line, "",
           R"(a cell that is written whole is always hex; for decimal numbers, give it in the columns "mcc", "mnc", "tac" and "cell")"});
    if (!position && name.empty()) return errors_.add({row.line, "", position.error()});
    if (const auto at = position.value_or(std::nullopt))
      imported_.sites.push_back({*cells, *at, row.line, !name.empty()});
    if (row[id_column(row)].empty())
      caveats_[R"(rows with nothing in a column "cell" are whole tracking areas)"].push_back(row.line);
    if (!row.caveat.empty()) caveats_[row.caveat].push_back(row.line);
    note_width(row, *cells);
    note_repeat(row, name, *cells);
    if (name.empty() && *position) return;
    if (const auto fault = fault_of_area(name, own)) return errors_.add({row.line, "", *fault});
    auto& area = areas_.try_emplace(text::folded(name), name, std::set<std::string>()).first->second;
    if (area.first != name) respelt_ = fmt::format(R"("{}" and "{}")", area.first, name);
    area.second.insert(cells->to_string());
  }

  tl::expected<ImportedAreas, config::Errors> result() {
    for (const auto& [station, line] : first_short_row_) {
      if (stations_in_use_.contains(station))
        errors_.add(
            {line, "",
             fmt::format(
                 R"(this row has a cell's number within a base station, but no station's id in the column "{}")",
                 heading_of(station))});
    }
    if (!errors_.empty()) return errors_.refusal();
    warn_of_local_ids();
    if (!respelt_.empty())
      imported_.warnings.push_back("names that differ only in their spelling became one area, such as " +
                                   respelt_);
    for (const auto& [caveat, lines] : caveats_)
      imported_.warnings.push_back(
          fmt::format("{}: {}, the first on line {}", caveat, lines.size(), lines.front()));
    for (const auto& [key, area] : areas_) {
      imported_.areas.append(area.first, json::Value::object())
          .set("cells", json::Value::array_of({area.second.begin(), area.second.end()}));
    }
    return std::move(imported_);
  }

 private:
  void warn_of_local_ids() {
    if (rows_below_256_ > 1 && !has_long_ids_) {
      imported_.warnings.emplace_back(
          R"(every cell's id is below 256, as if it counted within a base station; if so, name that column "enodeb" or "gnb")");
      return;
    }
    for (const auto& [station, line] : first_short_row_of_radio_) {
      imported_.warnings.push_back(fmt::format(
          R"(the cell's id on line {} is so small that it may count within a base station; if so, give the station in a column "{}")",
          line, heading_of(station)));
    }
  }

  bool may_be_meant_in_decimal(const CellRow& row, const geo::CellPrefix& cells) const {
    return !is_in_parts(row) && (options_.tac_base == Base::decimal || options_.cell_base == Base::decimal) &&
           (cells.cell.area > 9 || cells.cell.id > 9) &&
           text::all_of(row[id_column(row)], [](char c) { return text::is_digit(c) || c == '-'; });
  }

  void note_width(const CellRow& row, const geo::CellPrefix& cells) {
    if (cells.level != geo::CellPrefix::Level::cell || !is_in_parts(row)) return;
    for (const CellColumn station : station_columns) {
      if (!row[station].empty()) stations_in_use_.insert(station);
      if (!may_lack_station(row, cells.cell.id, station, options_)) continue;
      first_short_row_.emplace(station, row.line);
      if (row.states_radio()) first_short_row_of_radio_.emplace(station, row.line);
      if (station == enb_column) ++rows_below_256_;
    }
    has_long_ids_ = has_long_ids_ || cells.cell.id >= 256;
  }

  // Each station has cells with the same numbers, so this shows a station's column under a heading that we do
  // not know.
  void note_repeat(const CellRow& row, const std::string& area, const geo::CellPrefix& cells) {
    const bool is_small =
        cells.level == geo::CellPrefix::Level::cell && cells.cell.id >> most_local_bits == 0;
    if (is_small && is_in_parts(row) && count_stations(row) == 0 && row.stated_radio != Radio::gsm &&
        !small_cells_.emplace(area, cells.to_string()).second)
      caveats_
          [R"(rows repeat a small id, as if it counted within a station whose column is not named "enodeb", "gnb" or "rnc")"]
              .push_back(row.line);
  }

  static std::optional<std::string> fault_of_area(const std::string& name, const std::string& own) {
    if (name.empty())
      return R"(this row has no area; give the area's NAME, or add a column "area", or "latitude" and "longitude")";
    if (std::ranges::count(std::array{"#N/A", "#NV", "#REF!", "#VALUE!", "#NAME?"}, own) > 0)
      return fmt::format("expected an area's name, found a spreadsheet's error, {}", own);
    if (!own.empty() && own != name && text::folded(own) != text::folded(name))
      return fmt::format("this row is for the area \"{}\"; leave out NAME to import all areas", own);
    return fault_of_name(name);
  }

  const AreaImport& options_;
  ImportedAreas imported_;
  ErrorList errors_;
  std::map<std::u32string, std::pair<std::string, std::set<std::string>>> areas_;  // the name, and the cells
  std::map<std::string_view, std::vector<int>> caveats_;       // with the lines that each is about
  std::set<std::pair<std::string, std::string>> small_cells_;  // each with its area
  std::set<CellColumn> stations_in_use_;
  // By kind of station, the line of the first row that may lack one; and of the first that also names its
  // radio.
  std::map<CellColumn, int> first_short_row_, first_short_row_of_radio_;
  size_t rows_below_256_ = 0;
  bool has_long_ids_ = false;
  std::string respelt_;
};

}  // namespace

tl::expected<ImportedAreas, config::Errors> read_cell_table(std::string_view csv, const AreaImport& options) {
  auto rows = read_csv(csv, cell_columns(),
                       [](const std::string& cell) { return geo::CellPrefix::parse(cell).has_value(); });
  if (!rows) return tl::make_unexpected(rows.error());
  const bool is_opencellid = adapt_opencellid(*rows);
  if (rows->empty()) return tl::make_unexpected(config::Errors{{1, "", "the file has no cells"}});
  const std::vector<CellRow> cell_rows = one_cell_each(std::move(*rows));
  // By a column, and for a cell's also by its kind of station.
  std::map<std::pair<CellColumn, CellColumn>, tl::expected<Base, config::Error>> bases;
  const auto base_for = [&](CellColumn column, CellColumn station, Base given) -> const auto& {
    const auto [known, is_new] = bases.try_emplace({column, station}, given);
    if (is_new && given == Base::unspecified)
      known->second = is_opencellid ? Base::decimal : base_of(cell_rows, column, station);
    return known->second;
  };
  AreaImport settled = options;
  CellTableReader reader(options);
  for (const CellRow& row : cell_rows) {
    const auto& tac = base_for(tac_column, tac_column, options.tac_base);
    const auto& cell = base_for(id_column(row), station_column(row), options.cell_base);
    if (!tac || !cell) return tl::make_unexpected(config::Errors{(tac ? cell : tac).error()});
    settled.tac_base = *tac;
    settled.cell_base = *cell;
    reader.read(row, settled);
  }
  auto imported = reader.result();
  if (imported && is_opencellid)
    imported->notes.emplace_back(R"(took "area" for the TAC, as OpenCellID has it)");
  return imported;
}

}  // namespace sos::table
