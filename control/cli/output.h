// All of sosctl's text goes through here, so that none from a file or the network can drive the terminal.
#pragma once

#include <fmt/core.h>

#include <string>
#include <vector>

#include "parsers/json/value.h"

namespace sos::cli {

void print_line(std::string_view line);
void print_error(std::string_view line);

// Columns as wide as their widest cell. The first row is the heading.
using Table = std::vector<std::vector<std::string>>;
void print_table(const Table& table);

// For the result of a change to the config.
void show_change(const json::Value& result);

// The texts of an array's elements.
std::string join(const json::Value& list, std::string_view separator);

}  // namespace sos::cli
