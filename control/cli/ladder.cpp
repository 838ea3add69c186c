#include "control/cli/ladder.h"

#include <fmt/core.h>

#include <algorithm>

#include "control/cli/output.h"
#include "parsers/text/unicode.h"

namespace sos::cli {

using json::Value;

std::vector<std::string> ladder(const Value& record) {
  std::vector<std::string> names;
  for (const Value& rail : record["ladder"]["rails"].items()) names.push_back(text::printable(rail.text()));
  size_t room_for_label = 0;
  for (const Value& arrow : record["ladder"]["arrows"].items())
    room_for_label = std::max(room_for_label, std::min<size_t>(arrow["label"].text().size(), 12) + 7);
  std::string heading(12, ' '), rails;
  std::vector<size_t> places;
  for (const std::string& name : names) {
    const size_t width = std::max(room_for_label, name.size() + 2);
    places.push_back(rails.size());
    heading += name + std::string(width - name.size(), ' ');
    rails += '|' + std::string(width - 1, ' ');
  }
  std::vector<std::string> lines{heading};
  for (const Value& arrow : record["ladder"]["arrows"].items()) {
    std::string line = rails;
    const auto from = static_cast<size_t>(arrow["from"].integer()),
               to = static_cast<size_t>(arrow["to"].integer());
    const size_t left = places.at(std::min(from, to)), right = places.at(std::max(from, to));
    const std::string label = " " + text::printable(arrow["label"].text()).substr(0, 12) + " ";
    if (left < right) {
      line.replace(left + 1, right - left - 1, right - left - 1, '-');
      line[from < to ? right - 1 : left + 1] = from < to ? '>' : '<';
    }
    line.replace(left + (left < right ? 3 : 1), label.size(), label);
    lines.push_back(fmt::format("{:>10}  {}", as_milliseconds(arrow["at_us"]), line));
  }
  for (std::string& line : lines) line.erase(line.find_last_not_of(' ') + 1);
  return lines;
}

}  // namespace sos::cli
