// What a proxy writes at the top of a request that it forwards (RFC 3261 16.6).
#pragma once

#include "dataplane/engine/proxy/local_node.h"
#include "dataplane/engine/proxy/route_set.h"

namespace sos::proxy {

// Writes the request line into `line`, and `routes` as the value of one Route header into `route_value`. If
// `routes_lead` to the next hop and that is a strict router, its URI and the Request-URI change places.
void write_request_line(std::string_view method, std::string_view request_uri, const RouteValues& routes,
                        bool routes_lead, sip::MessageBuffer& line, sip::MessageBuffer& route_value);

// Our Via for a request that leaves on `flow`. `parameters` starts with a semicolon, or is empty.
void write_via(const LocalNode& node, const Flow& flow, const BranchToken& branch,
               std::string_view parameters, sip::MessageBuffer& out);

using OwnUri = text::Buffer<224>;
// The URI of our end of `flow`, in angle brackets. `parameters` starts with a semicolon, or is empty.
OwnUri own_uri(const routing::Listeners& listeners, const Flow& flow, std::string_view user,
               std::string_view parameters);

}  // namespace sos::proxy
