// From a URI that the core gave us to the flow that leads there.
#pragma once

#include "dataplane/engine/proxy/local_node.h"

namespace sos::proxy {

// Never waits for DNS. A name that the snapshot does not have is asked for, and gives nothing this time.
// Our own address gives nothing too.
std::optional<Flow> hop_named_by(const sip::Uri& uri, Context& context);

}  // namespace sos::proxy
