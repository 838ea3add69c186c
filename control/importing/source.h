// Opens a file that a user wants to import, whatever it is packed in or saved as.
#pragma once

#include <string>

#include "control/importing/gdal.h"

namespace sos::importing {

struct Source {
  std::string content;    // text, such as GeoJSON or CSV
  bool is_layer = false;  // GDAL has made it from a GIS format
  std::vector<std::string> warnings;
};

// The format is told from the content. `path` may be the folder of a File Geodatabase or of a shapefile.
system::Result<Source> open_source(const std::string& path, const Choices& choices);

}  // namespace sos::importing
