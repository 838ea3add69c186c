// Changes to the service areas of a valid routing.json.
#pragma once

#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::control {

// `wanted` has the form of "areas" in routing.json. Its geometry replaces that of the area with the same
// name. Its cells are added to the area's, or with `replace` they replace them. Other areas are unchanged.
system::Result<> merge_areas(json::Value& routing, const json::Value& wanted, bool replace);

}  // namespace sos::control
