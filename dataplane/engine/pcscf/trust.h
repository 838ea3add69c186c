// What may not cross the edge of the trust domain (TS 24.229 4.4, RFC 3325).
#pragma once

#include "dataplane/engine/proxy/edits.h"
#include "parsers/config/routing.h"

namespace sos::pcscf {

bool is_privileged(const config::Policy& policy, const inet::Address& sender);

// For every request and response from the access side.
void screen_from_phone(bool privileged, proxy::Edits& edits);
// For every request and response to it.
void screen_to_phone(proxy::Edits& edits);

}  // namespace sos::pcscf
