// Finds the flow that leads to a URI in the core (RFC 3263), without ever waiting for DNS.
#pragma once

#include <optional>

#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/proxy/local_node.h"

namespace sos::proxy {

// Returns nothing for our own address, and for a host name that the snapshot has no answer for yet. In the
// second case it sets `unknown` to the name that DNS should be asked about.
std::optional<Flow> hop_named_by(const sip::Uri& uri, const LocalNode& node, routing::NameKey& unknown);
// The same, but it has DNS asked at once.
std::optional<Flow> hop_named_by(const sip::Uri& uri, const LocalNode& node, output::Sink& sink);

}  // namespace sos::proxy
