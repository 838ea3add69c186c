// Whether a request can be passed on at all (RFC 3261 16.3).
#pragma once

#include "dataplane/engine/role/decision.h"

namespace sos::engine {

// True if an emergency message passes despite `fault`. The end of a datagram is the end of its message,
// whatever Content-Length says; on a stream there is no telling where the message ends.
bool is_forgivable(sip::Fault fault, const Flow& flow);

// Overrules the role's decision if the request is too broken for it.
void validate(const proxy::Incoming& request, const proxy::RouteSet& routes, sip::Fault fault,
              role::Decision& decision);

// Refuses a new ordinary request with 503. Anything else is left as it is.
void refuse_for_overload(const proxy::Incoming& request, role::Decision& decision);
// For a request that has a Via to answer to, but cannot be told from others.
void refuse_envelope(sip::EnvelopeFault fault, role::Decision& decision);

}  // namespace sos::engine
