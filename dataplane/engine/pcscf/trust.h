// What may not cross the edge of the trust domain (TS 24.229 4.4, RFC 3325).
#pragma once

#include "dataplane/engine/proxy/edits.h"
#include "dataplane/engine/proxy/local_node.h"
#include "dataplane/engine/role/scratch.h"
#include "parsers/sip/message.h"

namespace sos::pcscf {

// A privileged peer lies on the access side, but inside the trust domain.
bool is_privileged(const proxy::LocalNode& node, const Flow& peer);

// For every request and response from the access side.
void screen_from_phone(const sip::Message& message, bool privileged, const proxy::LocalNode& node,
                       proxy::Edits& edits, role::Scratch& scratch);
// For every request and response to it.
void screen_to_phone(const sip::Message& message, bool privileged, proxy::Edits& edits);

// A phone's Request-URI without the parameter `iotl`, by which networks tell each other a call's leg (RFC
// 7549).
std::string_view without_traffic_leg(std::string_view uri, role::Scratch& scratch);

}  // namespace sos::pcscf
