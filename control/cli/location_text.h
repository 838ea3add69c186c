// A location of a call record or of `explain`, in one line.
#pragma once

#include <string>

#include "parsers/json/value.h"

namespace sos::cli {

std::string describe_location(const json::Value& location);

}  // namespace sos::cli
