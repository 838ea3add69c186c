// What the engine asks of a role: the P-CSCF or the E-CSCF.
#pragma once

#include "dataplane/engine/proxy/local_node.h"
#include "dataplane/engine/role/decision.h"

namespace sos::role {

class Role : public proxy::TransactionUser {
 public:
  // Changes no state but counters, since the engine may yet refuse the request.
  virtual void decide(const proxy::Incoming& request, const proxy::RouteSet& routes, Decision& decision) = 0;
  // The decision stands, and is about to be carried out.
  virtual void commit(const proxy::Incoming& request, Decision& decision) = 0;
  // For a response with our token, before it is passed on. The edits hold until the next call.
  virtual void on_response(const proxy::Incoming& response, const proxy::BranchToken& token,
                           proxy::Edits& edits) = 0;
};

// Steps that both roles take.

// 200 while the router can route, and 503 while it has no config or drains.
void answer_ping(const proxy::Context& context, Decision& decision);
void refuse_forgery(Decision& decision);
// For what leaves for a PSAP or another network (TS 24.229 7.6.1).
void remove_3gpp_body(const sip::Message& message, proxy::Edits& edits);
// Where to send requests for whoever sent `request`, if it names no other place.
Flow way_back(const proxy::Incoming& request, const routing::Listeners& listeners);

constexpr sip::HeaderSet charging_headers{sip::HeaderId::p_charging_vector,
                                          sip::HeaderId::p_charging_function_addresses};

}  // namespace sos::role
