#include "control/importing/completeness.h"

#include <fmt/format.h>

#include <fstream>

#include "control/importing/xml_tags.h"
#include "parsers/text/ascii.h"

namespace sos::importing {
namespace {

namespace fs = std::filesystem;

// Fewer if the file is shorter, and none if it is missing.
std::string first_bytes(const fs::path& path, size_t count) {
  std::string bytes(count, '\0');
  std::ifstream file(path, std::ios::binary);
  file.read(bytes.data(), std::ssize(bytes));
  bytes.resize(static_cast<size_t>(file.gcount()));
  return bytes;
}

fs::path file_beside(fs::path path, const char* extension, const char* in_capitals) {
  std::error_code ignored;
  return fs::exists(path.replace_extension(extension), ignored) ? path : path.replace_extension(in_capitals);
}

}  // namespace

// SQLite empties a journal that it is done with, or overwrites its start with zeros.
system::Result<> check_geopackage(const fs::path& path) {
  std::error_code ignored;
  const fs::path real = fs::canonical(path, ignored);
  for (const char* suffix : {"-wal", "-journal"}) {
    const fs::path journal = real.string() + suffix;
    if (!real.empty() && first_bytes(journal, 4).find_first_not_of('\0') != std::string::npos)
      return tl::make_unexpected(
          fmt::format("its latest changes are in {}; close the program that has it open, or import a copy "
                      "that `ogr2ogr copy.gpkg {}` makes",
                      journal.filename().string(), real.filename().string()));
  }
  return {};
}

// A .shx has 100 bytes and then 8 for each shape. A .dbf has its number of rows in bytes 4 to 7, the lowest
// first.
system::Result<> check_shapefile(const fs::path& path) {
  std::error_code error;
  const uintmax_t index_size = fs::file_size(file_beside(path, ".shx", ".SHX"), error);
  const std::string header = first_bytes(file_beside(path, ".dbf", ".DBF"), 8);
  if (error || index_size < 100 || header.size() < 8) return {};
  uintmax_t rows = 0;
  for (size_t at = 7; at >= 4; --at) rows = rows << 8 | static_cast<uint8_t>(header[at]);
  const uintmax_t shapes = (index_size - 100) / 8;
  if (rows == shapes) return {};
  return tl::make_unexpected(
      fmt::format("it has {} shapes, and its .dbf has rows for {}, so they do not belong together; export "
                  "the layer again",
                  shapes, rows));
}

// WFS 2.0 (OGC 09-025) 7.7.4 and 11.3.
std::optional<std::string> sign_of_a_page(std::string_view gml) {
  const XmlTag root = next_tag(gml, 0).value_or(XmlTag{});
  const auto matched = text::to_number(root.attribute("numberMatched"));
  const auto returned = text::to_number(root.attribute("numberReturned"));
  if (matched && returned && *matched > *returned)
    return fmt::format("numberMatched says that the server has {} features, and this page has {}", *matched,
                       *returned);
  for (const char* link : {"next", "previous"}) {
    if (!(matched && returned) && !root.attribute(link).empty())
      return fmt::format(R"(the link "{}" says that the server has another page)", link);
  }
  if (gml.find("truncatedResponse>") != std::string_view::npos)
    return "truncatedResponse says that the server has left features out";
  return std::nullopt;
}

}  // namespace sos::importing
