// The locations in a request, as a call record lists them.
#pragma once

#include <cstdint>

#include "dataplane/engine/output/outcome.h"
#include "parsers/json/writer.h"
#include "parsers/sip/message.h"

namespace sos::records {

// Writes the member "locations". For a new call, it lists each PIDF-LO and the serving cell. For a PUBLISH,
// it lists one entry, which has no position if the PUBLISH carried none.
void write_locations(const output::Outcome& outcome, const sip::Message& request, int64_t at_us,
                     json::Writer& out);

}  // namespace sos::records
