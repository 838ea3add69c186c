// Reads CSV as spreadsheets and people save it, and writes CSV that is safe to open in a spreadsheet.
#pragma once

#include <string>
#include <vector>

#include "parsers/config/field.h"

namespace sos::table {

struct Row {
  int line = 0;
  std::vector<std::string> cells;  // one for each column that was asked for, trimmed; empty if there is none
};

struct Column {
  std::vector<std::string> names;  // accepted headings, in lower case; messages use the first
  bool (*looks_like)(const std::string& cell) =
      nullptr;           // detects this column's data under an unknown heading
  bool is_key = false;   // the heading is the first row that names a key column
  bool is_name = false;  // an apostrophe before a letter belongs to the text, as in 's-Hertogenbosch
};

// Takes UTF-8, UTF-16 and Windows code pages; commas, semicolons, tabs and `sep=`; titles above the heading;
// blank rows; other columns. A file with no heading has the columns in their order, if `is_data` accepts its
// first cell.
tl::expected<std::vector<Row>, config::Errors> read_csv(std::string_view file,
                                                        const std::vector<Column>& columns,
                                                        bool (*is_data)(const std::string& cell));

// With CRLF. A cell that a spreadsheet would take for a formula gets an apostrophe in front, which read_csv
// removes.
std::string csv_line(const std::vector<std::string>& cells);

}  // namespace sos::table
