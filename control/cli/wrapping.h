// Fits text and tables into a number of columns. Nothing is ever cut off.
#pragma once

#include <string>
#include <vector>

namespace sos::cli {

// The first row is the heading.
using Table = std::vector<std::vector<std::string>>;
using Lines = std::vector<std::string>;

// Breaks `text` at spaces. The first line begins with `label`, and the others with as many spaces. A word
// that is too long stays whole, so that it can be copied.
Lines wrapped(const std::string& label, std::string_view text, size_t width);

// The lines of each row, with columns as wide as their widest cell. If that is too wide, the columns move
// closer, and the last is wrapped. If it still is, the columns that do not fit go to further lines, which are
// indented.
std::vector<Lines> laid_out(const Table& table, size_t width);

}  // namespace sos::cli
