// The locations in a request, as a call record lists them.
#pragma once

#include <cstdint>

#include "dataplane/engine/output/outcome.h"
#include "parsers/json/value.h"
#include "parsers/sip/message.h"

namespace sos::records {

// For a new call, lists each PIDF-LO and the serving cell. For a PUBLISH, lists one entry, which has no
// position if the PUBLISH carried none.
json::Value locations_of(const output::Outcome& outcome, const sip::Message& request, int64_t at_us);

}  // namespace sos::records
