#include "control/cli/output.h"

#include "parsers/text/unicode.h"

namespace sos::cli {

void print_line(std::string_view line) { fmt::print("{}\n", text::printable(line)); }

void print_error(std::string_view line) { fmt::print(stderr, "{}\n", text::printable(line)); }

void print_table(const Table& table) {
  std::vector<size_t> widths(table.front().size());
  for (const auto& row : table) {
    for (size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], text::printable(row[i]).size());
  }
  for (const auto& row : table) {
    std::string line;
    for (size_t i = 0; i < row.size(); ++i)
      line += fmt::format("{:{}}  ", text::printable(row[i]), widths[i]);
    print_line(line.substr(0, line.find_last_not_of(' ') + 1));
  }
}

void show_change(const json::Value& result) {
  for (const json::Value& warning : result["warnings"].items()) print_error("warning: " + warning.text());
  const std::string& version = result["version"].text();
  print_line(result["changed"].is_true() ? "version " + version + " is running"
                                         : "nothing to change; version " + version + " is running");
}

std::string join(const json::Value& list, std::string_view separator) {
  std::string joined;
  for (const json::Value& item : list.items()) {
    if (!joined.empty()) joined += separator;
    joined += item.text();
  }
  return joined;
}

}  // namespace sos::cli
