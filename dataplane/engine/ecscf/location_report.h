// The locations in a request, as a call record and `sosctl explain` list them. It allocates, so workers do
// not call it.
#pragma once

#include <string_view>

#include "dataplane/engine/output/outcome.h"
#include "parsers/json/writer.h"
#include "parsers/sip/message.h"

namespace sos::ecscf {

// Writes the member "locations". For a new call, it lists each PIDF-LO and the serving cell, and why each was
// or was not used. For a PUBLISH, it lists one entry, which has no position if the PUBLISH carried none.
// `time` is when the request came; it may be empty.
void write_locations(const output::Outcome& outcome, const sip::Message& request, std::string_view time,
                     json::Writer& out);

}  // namespace sos::ecscf
