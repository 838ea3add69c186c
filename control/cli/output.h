// All of sosctl's text is printed through here. Control characters are escaped, so that text from a file or
// the network cannot send commands to the terminal.
#pragma once

#include <functional>

#include "control/cli/wrapping.h"
#include "parsers/json/value.h"

namespace sos::cli {

// Colour is used only on a terminal, and not if $NO_COLOR is set.
enum class Colour : uint8_t { none, red, green, yellow };

void print_line(std::string_view line, Colour colour = Colour::none);
// On a terminal, these two and print_table() fit their text to its width.
void print_labelled(const std::string& label, std::string_view text, Colour colour = Colour::none);
void print_error(std::string_view line);
// Overwrites the progress line on standard error, if that is a terminal. An empty `line` clears it.
void print_progress(std::string_view line);
// Clears a terminal, and shows as much of what `print` prints as leaves room for `lines_below`. Any other
// output gets an empty line, and then all of it.
void print_screen(const std::function<void()>& print, size_t lines_below);

// Whether print_table() would put all columns side by side.
bool fits_terminal(const Table& table);
void print_table(Table table, const std::vector<Colour>& row_colours = {});

// Prints up to `most` items of a result's "changes".
void show_diff(const json::Value& changes, size_t most);
// Prints a result's "coverage", if anything changes its PSAP.
void show_coverage(const json::Value& result);
void show_warnings(const json::Value& result);
// Prints the "findings" of `sosctl doctor`.
void show_findings(const json::Value& result);
// Prints the result of a config change.
void show_change(const json::Value& result);

// The texts of an array's elements.
std::string join(const json::Value& list, std::string_view separator);
// A number of microseconds, as in "12.3 ms".
std::string as_milliseconds(const json::Value& microseconds);

}  // namespace sos::cli
