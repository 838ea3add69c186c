#pragma once

#include "parsers/json/value.h"

namespace sos::cli {

// Draws the "ladder" of a call record, as lines of text.
std::vector<std::string> ladder(const json::Value& record);

}  // namespace sos::cli
