#include "parsers/table/csv.h"

#include <fmt/format.h>

#include "parsers/text/ascii.h"
#include "parsers/text/unicode.h"

namespace sos::table {
namespace {

using config::Errors;
using Rows = std::vector<Row>;

tl::unexpected<Errors> refuse(int line, const std::string& message) {
  return tl::make_unexpected(Errors{{line, "", message}});
}

// Trims a cell, including Unicode spaces. Also removes ="112", which makes a spreadsheet treat digits as
// text.
std::string cleaned(std::string cell) {
  for (const std::string_view blank : {"\xC2\xA0", "\xE2\x80\xAF", "\xE2\x80\x8B", "\xEF\xBB\xBF"}) {
    for (size_t at = 0; (at = cell.find(blank, at)) != std::string::npos;)
      cell.replace(at, blank.size(), " ");
  }
  std::string_view view = text::trim(cell);
  if (view.starts_with("=\"")) view = text::unquote(view.substr(1));
  return std::string(view);
}

// Removes the apostrophe of '112, which does the same. A name loses only those that guard a number or a
// formula.
std::string unmarked(std::string cell, bool is_name = false) {
  const auto is_before = [&](size_t at, std::string_view characters) {
    const size_t next = cell.find_first_not_of(" \"", at + 1);
    return next != std::string::npos && characters.find(cell[next]) != std::string_view::npos;
  };
  if (cell.starts_with('\'') && (!is_name || is_before(0, "=+-@'0123456789"))) cell.erase(0, 1);
  for (size_t at = 0; is_name && (at = cell.find(";'", at)) != std::string::npos; ++at) {
    if (is_before(at + 1, "=+-@")) cell.erase(at + 1, 1);
  }
  return cell;
}

// Without the blank rows.
tl::expected<Rows, Errors> split(std::string_view file, char separator, int line) {
  Rows rows;
  Row row{line};
  std::string cell;
  bool quoted = false;
  for (size_t at = 0; at <= file.size(); ++at) {
    const char c = at < file.size() ? file[at] : '\n';
    if (c == '\r' && text::from(file, at + 1).starts_with('\n')) continue;
    const bool ends_line = c == '\n' || c == '\r';
    line += ends_line ? 1 : 0;
    if (quoted && c == '"') {
      quoted = text::from(file, at + 1).starts_with('"');
      if (quoted) cell += file[++at];
    } else if (!quoted && c == '"' && text::trim(cell).empty()) {
      quoted = true;
    } else if (quoted || (c != separator && !ends_line)) {
      cell += c;
    } else {
      row.cells.push_back(cleaned(std::exchange(cell, "")));
      if (!ends_line) continue;
      if (std::any_of(row.cells.begin(), row.cells.end(),
                      [](const std::string& each) { return !each.empty() && each != "'"; }))
        rows.push_back(row);
      row = {line};
    }
  }
  if (quoted) return refuse(row.line, "a quotation mark opens here and never closes");
  return rows;
}

size_t column_named(const std::string& cell, const std::vector<Column>& columns) {
  std::string name = text::lower_case(unmarked(cell));
  std::replace(name.begin(), name.end(), '_', ' ');
  size_t column = 0;
  while (column < columns.size() &&
         std::count(columns[column].names.begin(), columns[column].names.end(), name) == 0)
    ++column;
  return column;
}

bool is_heading(const Row& row, const std::vector<Column>& columns) {
  return std::any_of(row.cells.begin(), row.cells.end(), [&](const std::string& cell) {
    const size_t column = column_named(cell, columns);
    return column < columns.size() && columns[column].is_key;
  });
}

// Picks the separator that splits the heading into the most columns. On a tie, or without a heading, the one
// that is most frequent in the file wins.
char separator_of(std::string_view file, const std::vector<Column>& columns) {
  std::pair<size_t, ptrdiff_t> best{0, 0};
  char chosen = ',';
  for (const char separator : {',', ';', '\t'}) {
    const Rows rows = split(file, separator, 1).value_or(Rows{});
    const auto heading =
        std::find_if(rows.begin(), rows.end(), [&](const Row& row) { return is_heading(row, columns); });
    const std::pair score{heading != rows.end() ? heading->cells.size() : 0,
                          std::count(file.begin(), file.end(), separator)};
    if (score > best) std::tie(best, chosen) = std::pair(score, separator);
  }
  return chosen;
}

tl::expected<Rows, Errors> by_heading(const Row& heading, const Rows& rows,
                                      const std::vector<Column>& columns) {
  Rows result;
  std::vector<size_t> places;
  for (const std::string& cell : heading.cells) {
    const size_t column = column_named(cell, columns);
    if (column < columns.size() && std::count(places.begin(), places.end(), column) > 0)
      return refuse(heading.line, fmt::format("two columns are named \"{}\"", columns[column].names.front()));
    places.push_back(column);
  }
  for (const Row& row : rows) {
    if (row.line <= heading.line || row.cells == heading.cells) continue;
    Row& ordered = result.emplace_back(Row{row.line, std::vector<std::string>(columns.size())});
    for (size_t i = 0; i < row.cells.size(); ++i) {
      if (i >= places.size() && !unmarked(row.cells[i]).empty())
        return refuse(
            row.line,
            "this row has more cells than there are columns; put a cell that holds the separator in quotes");
      if (i >= places.size()) continue;
      if (places[i] < columns.size())
        ordered.cells[places[i]] = unmarked(row.cells[i], columns[places[i]].is_name);
      for (size_t column = 0; column < columns.size() && places[i] == columns.size(); ++column) {
        const Column& absent = columns[column];
        if (absent.looks_like != nullptr && std::count(places.begin(), places.end(), column) == 0 &&
            absent.looks_like(unmarked(row.cells[i])))
          return refuse(
              row.line,
              fmt::format(
                  R"("{0}" under "{1}" looks like a {2}, but no column is named "{2}"; rename or remove that column)",
                  row.cells[i], heading.cells[i], absent.names.front()));
      }
    }
  }
  return result;
}

}  // namespace

tl::expected<Rows, Errors> read_csv(std::string_view file, const std::vector<Column>& columns,
                                    bool (*is_data)(const std::string& cell)) {
  if (file.starts_with("PK\3\4") || file.starts_with("\xD0\xCF\x11\xE0"))
    return refuse(1, "this is a workbook or an archive; save the table as CSV");
  const auto decoded = text::to_utf8_from_any(file);
  if (!decoded) return refuse(1, decoded.error());
  std::string_view content = *decoded;
  if (content.ends_with('\x1A')) content.remove_suffix(1);
  const std::string_view first = text::unquote(text::before<'\r', '\n'>(content));
  const bool declared = first.size() == 5 && text::starts_any_case(first, "sep=");
  const char separator = declared ? first[4] : separator_of(content, columns);
  auto rows =
      split(declared ? text::from(content, text::find_any<'\r', '\n'>(content)) : content, separator, 1);
  if (!rows) return rows;
  if (rows->empty()) return refuse(1, "the file is empty");
  for (const Row& row : *rows) {
    if (is_heading(row, columns)) return by_heading(row, *rows, columns);
    if (!is_data(unmarked(row.cells.front()))) continue;
    if (std::any_of(rows->begin(), rows->end(), [&](const Row& later) { return is_heading(later, columns); }))
      return refuse(row.line, "this row looks like data, but stands above the heading");
    if (&row != &rows->front()) break;
    return by_heading({0, {columns[0].names.front(), columns[1].names.front()}}, *rows, columns);
  }
  return refuse(rows->front().line,
                fmt::format(R"(expected a heading with the columns "{}" and "{}", or a valid first row)",
                            columns[0].names.front(), columns[1].names.front()));
}

std::string csv_line(const std::vector<std::string>& cells) {
  std::string line;
  for (const std::string& cell : cells) {
    std::string safe = text::printable(cell);
    if (const std::string_view start = text::trim_front(safe);
        !start.empty() && std::string_view("=+-@'").find(start.front()) != std::string_view::npos)
      safe.insert(0, "'");
    // A spreadsheet that splits at semicolons ignores our quotes, and starts a new cell after each semicolon.
    // So a formula character there needs an apostrophe too.
    for (size_t at = 0; (at = safe.find(';', at)) != std::string::npos; ++at) {
      const size_t next = safe.find_first_not_of(" \"", at + 1);
      if (next != std::string::npos && std::string_view("=+-@").find(safe[next]) != std::string_view::npos)
        safe.insert(at + 1, "'");
    }
    if (safe.find_first_of(",;\"") != std::string::npos) {
      for (size_t at = 0; (at = safe.find('"', at)) != std::string::npos; at += 2) safe.insert(at, "\"");
      safe = '"' + safe + '"';
    }
    line += (&cell == &cells.front() ? "" : ",") + safe;
  }
  return line + "\r\n";
}

}  // namespace sos::table
