// Requests from a phone inside a dialog (TS 24.229 5.2.6.3.5, 5.2.6.3.9).
//
// A phone cannot choose where they go. In a call that is in the table, the dialog's own route set and remote
// target take the place of what the phone wrote. In any other dialog the phone's Routes must have our seal.
#pragma once

#include "dataplane/engine/pcscf/calls.h"
#include "dataplane/engine/role/role.h"

namespace sos::pcscf {

// True if the request's dialog has ended. ACK, CANCEL and BYE pass even then, so for them it is false.
bool is_after_end(const proxy::Incoming& request, const Call& call, const proxy::LocalNode& node);

// `token` is that of `routes`. `call` is null if the call is not in the table.
void decide_in_dialog(const proxy::Incoming& request, const proxy::RouteSet& routes,
                      const proxy::RouteToken& token, const Call* call, const proxy::LocalNode& node,
                      role::Decision& decision);

// For a request without our token, as after the far end has dropped our Record-Route.
void decide_in_known_call(const proxy::Incoming& request, const Call& call, const proxy::LocalNode& node,
                          role::Decision& decision);

// Sets the way to the far end of `leg`, or to the call's member if that is null.
void follow_known_call(const Call& call, const Leg* leg, const proxy::LocalNode& node,
                       role::Decision& decision);

}  // namespace sos::pcscf
