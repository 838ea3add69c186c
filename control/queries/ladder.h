#pragma once

#include "parsers/json/value.h"

namespace sos::queries {

// A call record as a ladder diagram: {"rails": [NAME, ...], "arrows": [{"at_us", "from", "to", "label"},
// ...]}. The rails are the phone, the router, each member that was tried, and the PCRF if it was asked.
// "from" and "to" count rails from 0. They are equal for what did not happen there, such as "silent".
json::Value ladder_of(const json::Value& record);

}  // namespace sos::queries
