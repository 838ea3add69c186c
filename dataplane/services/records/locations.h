// The places that a request names, as a call record lists them.
#pragma once

#include "dataplane/engine/output/outcome.h"
#include "parsers/json/value.h"
#include "parsers/sip/message.h"

namespace sos::records {

// For a new call its PIDF-LOs and its cell; for a PUBLISH the one that it brings, or that it brings none.
json::Value locations_of(const output::Outcome& outcome, const sip::Message& request, int64_t at_us);

}  // namespace sos::records
