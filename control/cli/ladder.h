#pragma once

#include "parsers/json/value.h"

namespace sos::cli {

// A call record as the lines of a ladder diagram: the phone, the router, and each member that was tried.
std::vector<std::string> ladder(const json::Value& record);

}  // namespace sos::cli
