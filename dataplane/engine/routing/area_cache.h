// The areas in a binary form, which loads far faster than their JSON. It is only a cache.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "parsers/config/routing.h"

namespace sos::routing {

std::string pack_areas(const config::AreaList& areas);
// Returns nothing if the bytes are damaged, or of another version.
std::optional<config::AreaList> unpack_areas(std::string_view bytes);

}  // namespace sos::routing
