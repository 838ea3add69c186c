#include "control/cli/wrapping.h"

#include <algorithm>

#include "parsers/text/ascii.h"

namespace sos::cli {
namespace {

constexpr size_t further_line_indent = 4, narrowest_wrapped_column = 10;

size_t width_of(std::string_view text) {
  return static_cast<size_t>(std::ranges::count_if(text, [](char c) { return (c & 0xC0) != 0x80; }));
}

size_t longest_word(std::string_view text) {
  size_t longest = 0;
  for (const std::string& line : wrapped("", text, 0)) longest = std::max(longest, width_of(line));
  return longest;
}

// Where a column starts.
struct Place {
  size_t start = 0;
  bool is_on_new_line = false;
};

std::vector<Place> places_of_columns(const Table& table, size_t width, size_t column_gap) {
  std::vector<Place> places;
  size_t next = 0;
  for (size_t column = 0; column < table.front().size(); ++column) {
    size_t widest = 0, needed = narrowest_wrapped_column;
    for (const auto& row : table) {
      widest = std::max(widest, width_of(row[column]));
      needed = std::max(needed, longest_word(row[column]));
    }
    needed = column + 1 == table.front().size() ? std::min(needed, widest) : widest;
    const bool is_on_new_line = column > 0 && next + needed > width;
    places.push_back({is_on_new_line ? further_line_indent : next, is_on_new_line});
    next = places.back().start + widest + column_gap;
  }
  return places;
}

}  // namespace

Lines wrapped(const std::string& label, std::string_view text, size_t width) {
  const size_t indent = width_of(label);
  if (indent + width_of(text) <= width) return {label + std::string(text)};
  Lines lines{label};
  size_t used = indent;
  while (!text.empty()) {
    const std::string_view word = text::before<' '>(text);
    text = text::from(text, word.size() + 1);
    if (used > indent && used + 1 + width_of(word) > width) lines.emplace_back(used = indent, ' ');
    const size_t spaces = used > indent ? 1 : 0;
    lines.back().append(spaces, ' ').append(word);
    used += spaces + width_of(word);
  }
  return lines;
}

std::vector<Lines> laid_out(const Table& table, size_t width) {
  const auto fits = [](const std::vector<Place>& tried) {
    return std::ranges::none_of(tried, &Place::is_on_new_line);
  };
  const std::vector<Place> roomy = places_of_columns(table, width, 2),
                           tight = places_of_columns(table, width, 1);
  const std::vector<Place>& places = !fits(roomy) && fits(tight) ? tight : roomy;
  std::vector<Lines> rows;
  for (const auto& cells : table) {
    Lines& lines = rows.emplace_back(1);
    for (size_t column = 0; column < cells.size(); ++column) {
      if (places[column].is_on_new_line) lines.emplace_back();
      std::string start = std::move(lines.back());
      start.append(places[column].start - width_of(start), ' ');
      lines.pop_back();
      for (std::string& line : wrapped(start, cells[column], column + 1 == cells.size() ? width : SIZE_MAX))
        lines.push_back(std::move(line));
    }
    for (std::string& line : lines) line.erase(line.find_last_not_of(' ') + 1);
    if (lines.size() > 1) std::erase(lines, "");
  }
  return rows;
}

}  // namespace sos::cli
