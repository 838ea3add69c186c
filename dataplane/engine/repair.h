// Mends an emergency request that the next hop would drop, or that we could not even answer.
#pragma once

#include "dataplane/base/flow.h"
#include "parsers/sip/envelope.h"

namespace sos::engine {

// True if write_repaired would change a request whose envelope has been read with `fault`.
bool needs_repair(const sip::Message& request, sip::EnvelopeFault fault);

// For a request whose lines end in CR alone. Its body stays as it is.
void write_with_line_feeds(std::string_view received, sip::MessageBuffer& out);

// Writes the request with a start line that can be read, and with a top Via, a From and a To. A CSeq gets the
// request's method where that is safe. All that is made up is the same for a retransmission and for a CANCEL.
// `received` is the message as it came, and `parsed` is what could be read of it.
void write_repaired(std::string_view received, const sip::Message& parsed, const Flow& flow,
                    sip::MessageBuffer& out);

}  // namespace sos::engine
