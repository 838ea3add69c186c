// Has GDAL turn a GIS layer into GeoJSON in WGS 84, and a sheet of a workbook into CSV.
#pragma once

#include <string>
#include <vector>

#include "system/files.h"

namespace sos::importing {

// What the user has said about a file.
struct Choices {
  std::vector<std::string> layers;  // or the sheet; needed only if the file has several
  std::string crs;                  // for a layer that does not state its reference system
  std::string encoding;             // of a shapefile that does not state it
  bool takes_truncated = false;     // an export that says that it is not whole
};

// Each path is absolute, and is an existing file or folder. Only the files of a KMZ come several at a time.
system::Result<std::string> layers_as_geojson(const std::vector<std::string>& paths, const Choices& choices);
system::Result<std::string> sheet_as_csv(const std::string& path, const Choices& choices);

}  // namespace sos::importing
