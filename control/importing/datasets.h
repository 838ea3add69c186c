// Finds the file to import in a folder, or in an unpacked zip.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "system/files.h"

namespace sos::importing {

struct Dataset {
  std::filesystem::path path;       // a file, or the folder of a File Geodatabase
  std::vector<std::string> layers;  // those that are wanted from it
  std::vector<std::string> warnings;
};

// Takes the only GIS file, or if there is none the only table. Of several, one of `layers` must name it: by
// its stem, or by its path in the folder with or without the extension.
system::Result<Dataset> dataset_in(const std::filesystem::path& folder, std::vector<std::string> layers);

}  // namespace sos::importing
