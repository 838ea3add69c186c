#include "control/cli/output.h"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <utility>

#include "parsers/text/unicode.h"

namespace sos::cli {
namespace {

bool is_terminal(int descriptor) {
  const char* kind = std::getenv("TERM");
  return isatty(descriptor) == 1 && (kind == nullptr || std::string_view(kind) != "dumb");
}

winsize size_of_terminal(int descriptor) {
  winsize size{};
  return ioctl(descriptor, TIOCGWINSZ, &size) == 0 ? size : winsize{};
}

// Output for a file or a pipe is not wrapped, so that grep finds whole lines.
size_t columns_of(int descriptor) {
  const size_t columns = size_of_terminal(descriptor).ws_col;
  return columns > 0 ? columns : SIZE_MAX;
}

size_t lines_left = SIZE_MAX, lines_left_out = 0;  // see print_screen()

}  // namespace

void print_line(std::string_view line, Colour colour) {
  if (lines_left == 0) return void(++lines_left_out);
  --lines_left;
  static const bool coloured = is_terminal(STDOUT_FILENO) && std::getenv("NO_COLOR") == nullptr;
  if (!coloured || colour == Colour::none) return fmt::print("{}\n", text::printable(line));
  fmt::print("\x1b[3{}m{}\x1b[0m\n", static_cast<int>(colour), text::printable(line));
}

void print_error(std::string_view line) {
  (void)std::fflush(stdout);
  for (const std::string& part : wrapped("", text::printable(line), columns_of(STDERR_FILENO)))
    fmt::print(stderr, "{}\n", part);
}

void print_labelled(const std::string& label, std::string_view text, Colour colour) {
  for (const std::string& line : wrapped(label, text::printable(text), columns_of(STDOUT_FILENO)))
    print_line(line, colour);
}

void print_progress(std::string_view line) {
  if (is_terminal(STDERR_FILENO)) fmt::print(stderr, "\r\x1b[K{}", text::printable(line));
}

void print_screen(const std::function<void()>& print, size_t lines_below) {
  fmt::print("{}", is_terminal(STDOUT_FILENO) ? "\x1b[H\x1b[J" : "\n");
  const size_t rows = size_of_terminal(STDOUT_FILENO).ws_row, needed = lines_below + 2;
  lines_left = rows > needed ? rows - needed : SIZE_MAX;
  print();
  lines_left = SIZE_MAX;
  if (const size_t count = std::exchange(lines_left_out, 0))
    print_line(fmt::format("and {} more lines, which `sosctl status` shows", count));
}

bool fits_terminal(const Table& table) {
  return laid_out(table, columns_of(STDOUT_FILENO)).front().size() == 1;
}

void print_table(Table table, const std::vector<Colour>& row_colours) {
  for (auto& row : table) std::ranges::transform(row, row.begin(), text::printable);
  const std::vector<Lines> rows = laid_out(table, columns_of(STDOUT_FILENO));
  for (size_t number = 0; number < rows.size(); ++number) {
    for (const std::string& line : rows[number])
      print_line(line, number > 0 && number <= row_colours.size() ? row_colours[number - 1] : Colour::none);
  }
}

void show_diff(const json::Value& changes, size_t most) {
  for (size_t i = 0; i < changes.items().size(); ++i) {
    if (i == most) return print_line(fmt::format("and {} more changes", changes.items().size() - i));
    const json::Value& change = changes.items()[i];
    const std::string what = change["what"].text() + ": ";
    if (!change["before"].is_null()) print_labelled("- ", what + change["before"].text(), Colour::red);
    if (!change["after"].is_null()) print_labelled("+ ", what + change["after"].text(), Colour::green);
  }
}

void show_coverage(const json::Value& result) {
  const json::Value& coverage = result["coverage"];
  for (const auto& [kind, what] : {std::pair<std::string, const char*>{"moved", "change their PSAP"},
                                   {"lost", "lose the route of their own area"}}) {
    const int64_t cells = coverage["cells_" + kind].integer(), km2 = coverage["km2_" + kind].integer();
    if (cells + km2 > 0)
      print_line(fmt::format("{} cell{} and about {} km² {}", cells, cells == 1 ? "" : "s", km2, what));
  }
}

void show_warnings(const json::Value& result) {
  for (const json::Value& warning : result["warnings"].items()) print_error("warning: " + warning.text());
  for (const json::Value& objection : result["objections"].items())
    print_error("unsafe: " + objection.text());
}

void show_findings(const json::Value& result) {
  for (const json::Value& finding : result["findings"].items()) {
    const bool is_fault = finding["level"].text() == "fault";
    print_labelled(is_fault ? "FAULT  " : "advice ", finding["check"].text() + ": " + finding["text"].text(),
                   is_fault ? Colour::red : Colour::yellow);
    for (const json::Value& command : finding["mend"].items()) print_line("       " + command.text());
  }
}

void show_change(const json::Value& result) {
  const bool dry_run = result["dry_run"].is_true();
  for (const json::Value& note : result["notes"].items()) print_labelled("", note.text());
  show_diff(result["changes"], dry_run ? SIZE_MAX : 30);
  show_coverage(result);
  show_warnings(result);
  const std::string running = result["version"].is_null()
                                  ? "no config is running"
                                  : "version " + result["version"].text() + " is running";
  print_line(
      result["changed"].is_true()
          ? running
          : (dry_run && !result["changes"].items().empty() ? "this was a dry run; " : "nothing to change; ") +
                running);
  if (const json::Value& waiting = result["unconfirmed"]; !waiting.is_null())
    print_line(fmt::format("run `sosctl confirm` within {} s, or version {} comes back",
                           waiting["seconds_left"].text(), waiting["fallback"].text()),
               Colour::yellow);
}

std::string join(const json::Value& list, std::string_view separator) {
  std::string joined;
  for (const json::Value& item : list.items()) {
    if (!joined.empty()) joined += separator;
    joined += item.text();
  }
  return joined;
}

std::string as_milliseconds(const json::Value& microseconds) {
  return fmt::format("{:.1f} ms", static_cast<double>(microseconds.integer()) / 1000);
}

}  // namespace sos::cli
