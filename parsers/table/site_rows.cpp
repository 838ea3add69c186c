#include "parsers/table/site_rows.h"

#include <algorithm>
#include <map>
#include <tuple>

#include "parsers/table/cell_numbers.h"

namespace sos::table {
namespace {

// A radio's name, or its name or initial before a band: "lte", "gsm900", "l1800", "n78".
Radio radio_of_word(std::string_view word) {
  static const std::map<std::string_view, Radio> names{
      {"gsm", Radio::gsm},   {"2g", Radio::gsm},  {"geran", Radio::gsm},  {"g", Radio::gsm},
      {"umts", Radio::umts}, {"3g", Radio::umts}, {"wcdma", Radio::umts}, {"utran", Radio::umts},
      {"dcs", Radio::gsm},   {"pcs", Radio::gsm}, {"hspa", Radio::umts},  {"u", Radio::umts},
      {"lte", Radio::lte},   {"4g", Radio::lte},  {"eutran", Radio::lte}, {"iot", Radio::lte},
      {"nbiot", Radio::lte}, {"l", Radio::lte},   {"nr", Radio::nr},      {"5g", Radio::nr},
      {"nr5g", Radio::nr},   {"5gnr", Radio::nr}, {"n", Radio::nr}};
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

// The column that has the row's cell if it has no `eci` or `nci`.
CellColumn number_column(const CellRow& row) { return row[cell_column].empty() ? local_column : cell_column; }

// The id of a cell that the row has as MCC-MNC-TAC-CELL.
std::optional<uint64_t> id_in_full_form(const CellRow& row) {
  const auto prefix = geo::CellPrefix::parse(row[cell_column]);
  return prefix && prefix->level == geo::CellPrefix::Level::cell ? std::optional(prefix->cell.id)
                                                                 : std::nullopt;
}

// Whether its `cell` is too large to count within any station.
bool has_whole_cell(const CellRow& row) {
  return id_in_full_form(row) || least_value_of(row[cell_column], nci_bits) >> most_local_bits != 0;
}

bool has_own_station(const CellRow& row) {
  if (!row.states_radio()) return count_stations(row) > 0;
  return row.stated_radio != Radio::gsm && is_number(row[station_column(row)]);
}

// Whether the row names a cell apart from its `eci` and `nci`. Within a station, 0 is a cell like any other.
bool has_cell_number(const CellRow& row) {
  const std::string& number = row[number_column(row)];
  if (is_placeholder(number)) return is_zero(number) && has_own_station(row);
  return id_in_full_form(row) || has_number_in_station(row);
}

// A word under `eci` or `nci` may also be a lookup that has failed, so it stays unless the row has another
// cell. It is then refused.
void clear_placeholders(CellRow& row) {
  // Not emptied, since the column still shows that the table counts its cells within stations.
  for (const CellColumn column : station_columns) {
    if (is_zero(row[column])) row.cells[column] = "-";
  }
  if (is_placeholder(row[cell_column]) && !is_zero(row[cell_column]) && is_number(row[local_column]))
    row.cells[cell_column].clear();
  for (const auto& [column, other, station, radio] :
       {std::tuple{eci_column, nci_column, enb_column, Radio::lte},
        {nci_column, eci_column, gnb_column, Radio::nr}}) {
    if (row[column].empty() || !is_placeholder(row[column])) continue;
    const bool number_will_do =
        has_whole_cell(row) || count_stations(row) > 0 || (row.states_radio() && row.stated_radio != radio);
    const bool other_will_do = !is_placeholder(row[other]) && row.stated_radio != radio;
    if (!other_will_do && !(has_cell_number(row) && number_will_do)) continue;
    if (other_will_do && row[column].starts_with('#') && is_number(row[station]))
      row.caveat =
          "rows with a radio's station, but a failed lookup for its cell, gave only their other cell";
    row.cells[column].clear();
  }
}

// Whether the value under `part` is that under `whole`, or the end of it that counts within a station.
bool is_part_of(const CellRow& row, CellColumn part, CellColumn whole) {
  const auto is_end = [&](uint32_t bits) {
    return std::ranges::any_of(std::array{Base::hex, Base::decimal}, [&](Base base) {
      const auto id = whole == cell_column && id_in_full_form(row) ? id_in_full_form(row)
                                                                   : parse_number(row[whole], base, nci_bits);
      return id && ((part == cell_column && id == id_in_full_form(row)) ||
                    equals_in_either_base(row[part], *id % (uint64_t{1} << bits)));
    });
  };
  // Such a `cell` counts within a station itself.
  if (whole == cell_column && !has_whole_cell(row)) return is_end(nci_bits);
  for (uint32_t gnb_bits = least_gnb_bits; whole != eci_column && gnb_bits <= most_gnb_bits; ++gnb_bits) {
    if (is_end(nci_bits - gnb_bits)) return true;
  }
  return is_end(nci_bits) ||
         (whole != nci_column && (is_end(eci_bits - enb_bits) || is_end(most_local_bits)));
}

// Whether the row's ids show that what it has under `cell` or `local cell id` is a name, or a planner's own
// number.
bool holds_no_id(const CellRow& row, CellColumn column) {
  if (is_placeholder(row[column]) && !(is_zero(row[column]) && has_own_station(row))) return false;
  bool has_id = false;
  for (const CellColumn whole : {eci_column, nci_column, cell_column}) {
    if (whole == column || is_placeholder(row[whole]) || (whole == cell_column && has_id)) continue;
    if (is_part_of(row, column, whole)) return false;
    has_id = true;
  }
  return has_id;
}

// Whether the row's number is another cell than its `eci` and its `nci`. Some tables have the whole id of a
// UMTS or GSM cell under one of these headings.
bool has_further_cell(const CellRow& row) {
  if (!row.states_radio() || !has_cell_number(row)) return false;
  if (row.stated_radio == Radio::lte) return row[eci_column].empty();
  if (row.stated_radio == Radio::nr) return row[nci_column].empty();
  return id_in_full_form(row) ? holds_no_id(row, cell_column) : !repeats_whole_id(row, most_local_bits);
}

// The first line for each column and radio on which holds_no_id().
class Disproofs {
 public:
  void note(const CellRow& row) {
    for (const CellColumn column : {cell_column, local_column}) {
      if (holds_no_id(row, column)) first_line_.try_emplace({column, row.stated_radio}, row.line);
    }
  }

  // A row that names no radio may be of any.
  void apply_to(CellRow& row) const {
    for (const auto& [key, line] : first_line_) {
      const auto [column, radio] = key;
      if (column != id_column(row) || row[column].empty() || id_in_full_form(row)) continue;
      if (radio == row.stated_radio || radio == Radio::unknown || !row.states_radio())
        row.line_against_column = line;
      row.caveat = "rows took their cell from a column that holds no ids in the rows of another radio";
    }
  }

 private:
  std::map<std::pair<CellColumn, Radio>, int> first_line_;
};

void add_cells_of(CellRow row, std::vector<CellRow>& split, Disproofs& disproofs) {
  const bool has_eci = !row[eci_column].empty(), has_nci = !row[nci_column].empty();
  const bool has_further = (has_eci || has_nci) && has_further_cell(row);
  if (!has_further) disproofs.note(row);
  if (!has_further && has_cell_number(row) && (has_eci || has_nci) && holds_no_id(row, number_column(row)) &&
      (!row.states_radio() || id_in_full_form(row)))
    row.caveat = R"(rows whose "cell" is neither their "eci" or "nci" nor its end gave only that whole id)";
  if (int{has_eci} + int{has_nci} + int{has_further} < 2) {
    if ((row.stated_radio == Radio::lte && has_nci) || (row.stated_radio == Radio::nr && has_eci))
      row.caveat =
          R"(rows that say LTE but have only an "nci", or NR but only an "eci", gave that cell alone)";
    return split.push_back(std::move(row));
  }
  const auto add = [&](Radio radio, CellColumn other_id) {
    CellRow& own = split.emplace_back(row);
    own.stated_radio = radio;
    own.cells[other_id].clear();
    row.caveat = {};  // the row counts once
  };
  if (has_eci) add(Radio::lte, nci_column);
  if (has_nci) add(Radio::nr, eci_column);
  row.cells[eci_column] = row.cells[nci_column] = "";
  if (!has_further) return;
  disproofs.note(row);
  split.push_back(std::move(row));
}

}  // namespace

std::vector<CellRow> one_cell_each(std::vector<Row> rows) {
  std::vector<CellRow> split;
  Disproofs disproofs;
  for (Row& written : rows) {
    CellRow row{std::move(written)};
    row.stated_radio = read_radio(row);
    clear_placeholders(row);
    add_cells_of(std::move(row), split, disproofs);
  }
  for (CellRow& row : split) {
    if (is_zero(row[id_column(row)]) && !has_own_station(row))
      row.caveat = "rows gave a cell whose whole id is 0";
    if (id_column(row) == local_column)
      row.caveat =
          R"(rows took their cell from "local cell id" or "lcrid", which with some vendors differs from the cell's id)";
    disproofs.apply_to(row);
  }
  return split;
}

}  // namespace sos::table
