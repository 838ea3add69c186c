// Signs that a file holds only a part of its layer, which GDAL would read without a word.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "system/files.h"

namespace sos::importing {

// Refuses a GeoPackage whose latest changes are in a journal beside it.
system::Result<> check_geopackage(const std::filesystem::path& path);
// Refuses a shapefile whose .dbf does not have a row for each shape.
system::Result<> check_shapefile(const std::filesystem::path& path);
// What says that this answer of a WFS server is only a page, if anything does.
std::optional<std::string> sign_of_a_page(std::string_view gml);

}  // namespace sos::importing
