// The headers of a forwarded request that depend on its target.
#pragma once

#include "dataplane/engine/failover/forwarding.h"
#include "dataplane/engine/proxy/local_node.h"

namespace sos::failover {

struct RouteHeaders {
  std::string_view preloaded;  // the value that leads to Forwarding::hop
  std::string_view referral;   // the URI of a target that is no pool member
  std::string_view via_parameters;
};

// Our Via and the Route headers, which a CANCEL and the ACK of a failure repeat. The request leaves on
// `flow`.
void write_via_and_route(const proxy::LocalNode& node, const Origin& origin, const Target& target,
                         const Flow& flow, const RouteHeaders& routes, sip::MessageBuffer& out);

// True if a request of this size is to take an open TCP connection in place of `flow` (RFC 3261 18.1.1). That
// connection must have answered a probe, since some members accept connections but never read them.
bool prefers_tcp(const proxy::LocalNode& node, const Flow& flow, size_t size);

}  // namespace sos::failover
