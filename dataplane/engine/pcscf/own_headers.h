// The headers that the P-CSCF adds to a request: Record-Route, Path and P-Charging-Vector.
#pragma once

#include "dataplane/engine/failover/forwarding.h"
#include "dataplane/engine/proxy/own_headers.h"

namespace sos::pcscf {

// `charging_vector` is the header's value, or empty for none. Its orig-ioi goes only to the S-CSCF.
void write_own_headers(const proxy::LocalNode& node, const failover::Origin& origin,
                       std::string_view charging_vector, const failover::Target& target,
                       sip::MessageBuffer& out);

// The Path URI of a phone whose REGISTER took the hop `core`, in angle brackets. The same flows and the same
// signer always give the same text.
proxy::OwnUri path_uri(const proxy::LocalNode& node, const Flow& phone, bool emergency, const Flow& core,
                       std::optional<uint32_t> signed_by = std::nullopt);

}  // namespace sos::pcscf
