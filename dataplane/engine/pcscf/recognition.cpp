#include "dataplane/engine/pcscf/recognition.h"

#include <algorithm>

#include "dataplane/engine/pcscf/identity.h"
#include "parsers/sip/service_urn.h"

namespace sos::pcscf {
namespace {

routing::ListMatch best_match(const routing::Candidates& candidates, const proxy::Incoming& request,
                              const Caller& caller, const routing::Snapshot& snapshot) {
  const config::Routing& config = snapshot.config();
  // An ACK or CANCEL names no cell, so all lists apply. That is safe: if its INVITE was ordinary, the INVITE
  // got a transaction (Forwarding::needs_state), which has absorbed this request already.
  if (request.is_ack_or_cancel()) return snapshot.lists().best(candidates, {.all = true});

  routing::ListScope scope;
  const auto cell = snapshot.serving_cell(request.message, caller.privileged);
  if (!cell) {
    scope.all = config.policy.all_lists_when_location_unknown;
  } else if (std::count(config.networks.begin(), config.networks.end(), cell->network) == 0) {
    scope.serving = cell->network;
  }
  // The home network's list ranks below these, so for most calls the caller's identity need not be read.
  const routing::ListMatch match = snapshot.lists().best(candidates, scope);
  if (match.role <= routing::ListRole::local) return match;
  scope.home_domains = home_domains(request.message, caller.registered.for_emergency(), caller.privileged);
  return snapshot.lists().best(candidates, scope);
}

}  // namespace

Recognition recognise(const proxy::Incoming& request, std::string_view request_uri, const Caller& caller,
                      const proxy::LocalNode& node, Decision& decision) {
  const routing::Snapshot* snapshot = node.snapshot;
  if (caller.privileged && !snapshot->policy().inspect_private_traffic &&
      request.message.has(sip::HeaderId::p_private_network_indication)) {
    decision.because("it is private network traffic, and inspect_private_traffic is false");
    return {.listed_elsewhere = role::may_be_emergency(request_uri, snapshot, node.worker)};
  }
  return role::recognise(
      request_uri, snapshot, node.worker,
      [&](const routing::Candidates& candidates) {
        return best_match(candidates, request, caller, *snapshot);
      },
      decision);
}

}  // namespace sos::pcscf
