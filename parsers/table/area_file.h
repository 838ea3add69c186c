// Service areas in a file of their own: GeoJSON from a GIS tool, or a table of cells.
#pragma once

#include <tl/expected.hpp>

#include "parsers/config/field.h"

namespace sos::table {

struct AreaImport {
  enum class Base : uint8_t { unspecified, decimal, hex };
  std::string name;               // if given, all of the file is this one area
  std::string name_property;      // of a GeoJSON feature; empty: the first of the usual ones
  Base base = Base::unspecified;  // of a table's columns for the TAC and the cell
};

struct ImportedAreas {
  json::Value areas = json::Value::object();  // in the form of "areas" in routing.json
  std::vector<std::string> warnings;
};

tl::expected<ImportedAreas, config::Errors> read_area_file(std::string_view file, const AreaImport& options);

}  // namespace sos::table
