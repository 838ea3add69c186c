#include "dataplane/engine/pcscf/in_dialog.h"

#include "dataplane/engine/pcscf/originating.h"
#include "dataplane/engine/pcscf/steering.h"
#include "dataplane/engine/role/recognition.h"

namespace sos::pcscf {
namespace {

using proxy::Incoming;

// A tag that the far end has never given leads into the call's own dialog, where it gets a 481.
const Leg* leg_of(const Incoming& request, const Call& call, const Legs& legs) {
  const uint64_t tag = far_tag_of(request);
  const Leg* leg = legs.find(tag);
  return leg != nullptr || (call.lacks_legs && tag != 0) ? leg : legs.main();
}

void prepare(const Incoming& request, const proxy::RouteToken& token, const proxy::LocalNode& node,
             Decision& decision) {
  failover::Forwarding& forwarding = decision.forwarding;
  decision.verdict = role::Verdict::in_dialog;
  decision.dialog = token;
  forwarding.own.marks = token.marks;
  if (token.marks.emergency && request.flow.remote.address != token.phone.remote.address) {
    forwarding.role_text = home_parameter(token.phone.remote.address, decision.scratch);
    // Only a request that stays with its security association can be on another worker than its call.
    forwarding.forbids_state = !node.owns(token.phone.remote.address);
  }
  forwarding.own.record_route = request.is(sip::Method::notify);  // a NOTIFY may make the dialog (RFC 6665)
  if (token.marks.emergency && node.snapshot != nullptr)
    add_resource_priority(node.snapshot->policy(), forwarding.edits);
  if (token.marks.external) role::remove_3gpp_body(request.message, forwarding.edits);
}

void follow_leg(const Leg& leg, const Flow& usual, const proxy::LocalNode& node, Decision& decision) {
  role::use_saved_route(leg.route(), decision);
  decision.forwarding.hop = usual;
  if (leg.has_route_set && !leg.through_member && !(leg.routes.empty() && leg.target.empty()))
    role::follow_route_set(usual, node, decision);
}

}  // namespace

bool is_after_end(const Incoming& request, const Call& call, const proxy::LocalNode& node) {
  if (request.is_ack_or_cancel() || request.message.method_text() == "BYE") return false;
  const auto dials = [&] {
    return request.is(sip::Method::invite) &&
           role::may_be_emergency(request.message.request_uri(), node.snapshot, node.worker);
  };
  if (call.bye.may_be_missed && !dials()) return false;
  const Legs legs = call.legs();
  const Leg* leg = leg_of(request, call, legs);
  // If the table lacks legs, an early one may be that of another INVITE, which still rings.
  const bool has_failed = call.has_failed && (!call.lacks_legs || request.is(sip::Method::invite));
  if (leg != nullptr)
    return leg->state == Leg::State::ended || call.phase == Call::Phase::ended ||
           (has_failed && leg->state == Leg::State::early);
  // With another tag, the phone may be in a second dialog that we know nothing of.
  return call.phase == Call::Phase::ended && far_tag_of(request) == call.callee_tag;
}

void decide_in_dialog(const Incoming& request, const proxy::RouteSet& routes, const proxy::RouteToken& token,
                      const Call* call, const proxy::LocalNode& node, Decision& decision) {
  prepare(request, token, node, decision);
  const Legs legs = call != nullptr ? call->legs() : Legs("");
  const Leg* leg = call != nullptr ? leg_of(request, *call, legs) : nullptr;
  if (leg == nullptr || !leg->has_route_set) {
    decision.because("its token names the dialog's next hop in the core");
    return role::follow_sealed_route_set(request, routes, token, node, decision);
  }
  decision.because(
      "it follows the route set and the remote target that the table of calls has for its dialog");
  follow_leg(*leg, token.core.value_or(Flow{}), node, decision);
  if (routes.rest.size() > decision.forwarding.hop_routes.size())
    decision.findings.push(Counter::routes_removed);
}

void decide_in_known_call(const Incoming& request, const Call& call, const proxy::LocalNode& node,
                          Decision& decision) {
  prepare(request, {{.emergency = call.emergency, .external = call.external}, call.origin, call.member}, node,
          decision);
  decision.because("it has no token of ours, but the table of calls names the member that took its call");
  const Legs legs = call.legs();
  follow_known_call(call, leg_of(request, call, legs), node, decision);
}

void follow_known_call(const Call& call, const Leg* leg, const proxy::LocalNode& node, Decision& decision) {
  follow_leg(leg != nullptr ? *leg : Leg{}, call.member, node, decision);
  if (leg != nullptr && leg->has_route_set) return;
  if (const routing::Member* member =
          node.snapshot != nullptr ? node.snapshot->member_at(call.member.remote, call.member.transport)
                                   : nullptr)
    decision.forwarding.hop_routes.push(member->route);
}

}  // namespace sos::pcscf
