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

// The next hop in a dialog that was set up through `usual`. It is `usual` if the URI leads there too, as a
// cluster's name does, or leads nowhere that we know.
Flow hop_in_dialog(const sip::Uri& uri, const Flow& usual, const LocalNode& node, routing::NameKey& unknown);

// RFC 3263 4: `maddr` takes the place of the host.
sip::Uri with_maddr_as_host(sip::Uri uri);

}  // namespace sos::proxy
