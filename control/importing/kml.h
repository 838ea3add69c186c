// KML and KMZ. GDAL leaves out parts of either without a word, so it gets each document on its own, in a form
// that it reads whole, and its result is counted.
#pragma once

#include <filesystem>

#include "control/importing/source.h"

namespace sos::importing {

// Both write their copies into the folder `scratch`.
system::Result<Source> open_kml(std::string_view content, const std::filesystem::path& scratch,
                                const Choices& choices);
// `folder` holds the unpacked KMZ. Links are followed from its doc.kml to its other files, and nowhere else.
system::Result<Source> open_kmz(const std::filesystem::path& folder, const std::filesystem::path& scratch,
                                const Choices& choices);

}  // namespace sos::importing
