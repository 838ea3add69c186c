// Finds the flow that leads to a URI in the core (RFC 3263), without ever waiting for DNS.
#pragma once

#include <optional>

#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/proxy/local_node.h"
#include "parsers/text/bounded_list.h"

namespace sos::proxy {

using Hops = text::BoundedList<Flow, routing::most_name_targets>;

// The flows that a URI leads to, in the order in which to try them (RFC 2782). Equal `hash`es give the same
// order. There is none for our own address, nor for a host name that the snapshot has no answer for yet. In
// that case it sets `unknown` to the name that DNS should be asked about.
Hops hops_named_by(const sip::Uri& uri, uint64_t hash, const LocalNode& node, routing::NameKey& unknown);
// Has DNS asked about the URI's host, unless that is an address or is known.
void look_up_early(const sip::Uri& uri, const LocalNode& node, output::Sink& sink);

// The next hop in a dialog that was set up through `usual`. It is `usual` if the URI leads there too, as a
// cluster's name does, or leads nowhere that we know.
Flow hop_in_dialog(const sip::Uri& uri, const Flow& usual, const LocalNode& node, routing::NameKey& unknown);

// RFC 3263 4: `maddr` takes the place of the host.
sip::Uri with_maddr_as_host(sip::Uri uri);

}  // namespace sos::proxy
