#include "dataplane/engine/pcscf/pcscf.h"

#include "dataplane/engine/pcscf/identity.h"
#include "dataplane/engine/pcscf/in_dialog.h"
#include "dataplane/engine/pcscf/originating.h"
#include "dataplane/engine/pcscf/steering.h"
#include "dataplane/engine/pcscf/trust.h"
#include "dataplane/engine/proxy/message_writer.h"
#include "dataplane/engine/proxy/named_hop.h"
#include "parsers/sip/name_address.h"
#include "parsers/sip/service_urn.h"

namespace sos::pcscf {
namespace {

using proxy::Incoming;
using proxy::RouteSet;
using sip::HeaderId;
using sip::Method;

void refuse_after_end(Decision& decision) {
  decision.refuse(481, "Call/Transaction Does Not Exist", Counter::rejected_ended_dialog,
                  "its emergency call has ended");
}

}  // namespace

Pcscf::Pcscf(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
             failover::StatefulProxy& stateful, const config::Tables& sizes,
             const config::PolicyControl& policy_control)
    : node_(node),
      sink_(sink),
      counters_(counters),
      registrations_(node, sink, counters, sizes.registrations),
      agreements_(node, sink, counters, registrations_),
      tracker_(node, sink, counters, registrations_, stateful, sizes.dialogs),
      register_watcher_(node, sink, counters, registrations_, agreements_, tracker_.follower()),
      reg_events_(counters, registrations_, agreements_),
      terminating_(node, counters, registrations_, tracker_.calls()),
      redirector_(node, registrations_),
      release_(node, counters, tracker_.calls(), agreements_.associations(), stateful, *this),
      policy_(node, sink, counters, policy_control, tracker_.calls(), stateful, release_, sizes.dialogs),
      targets_(policy_, register_watcher_, counters) {}

proxy::Reply Pcscf::give_up_registering(const failover::Origin& origin) {
  register_watcher_.on_given_up(origin.transaction);
  counters_.add(Counter::emergency_registers_failed);
  return redirector_.refuse_registration(origin.source);
}

void Pcscf::on_connection_closed(const Flow& flow, TimePoint now) {
  registrations_.on_connection_closed(flow);
  tracker_.follower().on_connection_closed(flow, now);
}

void Pcscf::on_timer(TimePoint now) {
  tracker_.calls().on_timer(now);
  registrations_.on_timer(now);
  associations().on_timer(now);
  policy_.on_timer(now);
}

TimePoint Pcscf::next_deadline() const {
  return std::min({registrations_.next_deadline(), associations().next_deadline(), calls().next_deadline(),
                   sessions().next_deadline()});
}

void Pcscf::restore(const output::SavedState& state, TimePoint started) {
  if (state.kind == output::SavedState::Kind::association) associations().restore(state, started);
  if (state.kind == output::SavedState::Kind::registration) registrations_.restore(state);
  if (state.kind == output::SavedState::Kind::call) tracker_.restore(state, started);
  if (state.kind == output::SavedState::Kind::session) policy_.restore(state, started);
}

bool Pcscf::save_again(size_t begin, size_t end) {
  const bool more_registrations = role::save_slots_again(registrations_, begin, end);
  const bool more_calls = role::save_slots_again(tracker_.calls(), begin, end);
  const bool more_sessions = role::save_slots_again(policy_.sessions(), begin, end);
  return role::save_slots_again(associations(), begin, end) || more_sessions || more_registrations ||
         more_calls;
}

void Pcscf::decide(const Incoming& request, const RouteSet& routes, Decision& decision) const {
  decision.forwarding.request_uri = routes.request_uri;
  if (request.side == Side::access) {
    const bool privileged = is_privileged(node_, request.flow);
    failover::Forwarding& forwarding = decision.forwarding;
    screen_from_phone(request.message, privileged, node_, forwarding.edits, decision.scratch);
    if (!privileged) forwarding.request_uri = without_traffic_leg(routes.request_uri, decision.scratch);
    from_phone(request, routes, decision);
    if (decision.forwards()) agreements_.screen_from_phone(request, routes, privileged, decision);
  } else {
    from_core(request, routes, decision);
    if (decision.forwards()) agreements_.screen_to_phone(decision, request.now);
  }
}

void Pcscf::commit(const Incoming& request, Decision& decision) {
  const failover::Forwarding& forwarding = decision.forwarding;
  if (forwarding.own.path)
    register_watcher_.on_request(request, forwarding.hop.value_or(Flow{}), forwarding.own, decision.offer);
  const Flow& phone = request.side == Side::core && forwarding.hop ? *forwarding.hop : request.flow;
  if (phone.is_protected()) agreements_.follow_call(request, phone);
  if (forwarding.own.marks.new_call && request.is(Method::invite))
    tracker_.on_invite(request, forwarding.own.marks);
  if (request.side == Side::core && request.is(Method::invite) && forwarding.own.marks.emergency &&
      !decision.dialog)
    tracker_.on_callback(request, forwarding, decision.scratch);
  if (decision.dialog) tracker_.on_dialog_request(request, *decision.dialog);
  if (policy_.is_on()) policy_.on_request(request, decision);
  if (request.side == Side::core && request.is(Method::notify))
    reg_events_.on_notify(request, decision.dialog.value_or(proxy::RouteToken{.phone = phone}),
                          forwarding.request_uri);
}

void Pcscf::on_response(const Incoming& response, const proxy::BranchToken& token, proxy::Edits& edits,
                        role::Scratch& scratch) {
  const Flow& phone = response.side == Side::access ? response.flow : token.reply_to;
  if (phone.is_protected()) agreements_.follow_call(response, phone);
  if (response.envelope.cseq_method_text == "BYE") {
    on_response_to_bye(response, token);
  } else if (response.message.status() > 100) {
    if (!token.marks.new_call) tracker_.on_dialog_response(response, token);
    // The token of a callback lacks its mark if the callback got no transaction.
    if (policy_.is_on() && (token.marks.emergency || response.side == Side::access))
      policy_.on_response(response, token);
  }
  if (response.side == Side::access) return terminating_.on_response(response, token, edits, scratch);
  on_response_from_core(response, token, edits, scratch);
}

// A 2xx may be passed on by a worker that does not have the call (see PhoneSteering).
void Pcscf::on_response_to_bye(const Incoming& response, const proxy::BranchToken& token) {
  const uint16_t status = response.message.status();
  if (status < 200 || token.marks.new_call) return;
  if (role::refuses_bye(status)) {
    tracker_.on_bye_refused(response, token);
    if (policy_.is_on()) policy_.on_bye_refused(response, token);
    return;
  }
  const output::AcceptedBye bye{response.call, token.transaction, far_tag_of(response),
                                home_of(response, token)};
  const size_t owner = sos::owner_of(bye.home, node_.workers);
  if (owner == node_.worker) return on_accepted_bye(bye, response.now);
  if (token.marks.emergency) sink_.tell_worker(owner, bye);
}

void Pcscf::on_accepted_bye(const output::AcceptedBye& bye, TimePoint now) {
  tracker_.on_bye_accepted(bye, now);
  if (policy_.is_on()) policy_.on_bye_accepted(bye, now);
}

void Pcscf::on_response_from_core(const Incoming& response, const proxy::BranchToken& token,
                                  proxy::Edits& edits, role::Scratch& scratch) {
  const uint16_t status = response.message.status();
  const Method method = response.envelope.cseq_method;
  screen_to_phone(response.message, is_privileged(node_, token.reply_to), edits);
  if (status == 100 || method == Method::cancel) return;
  if (method == Method::register_) {
    if (proxy::second_via(response)) register_watcher_.on_response(response, token, edits, scratch);
    return;
  }

  const bool begins_call = token.marks.new_call && method == Method::invite;
  if (status < 300 && (begins_call || response.message.has(HeaderId::record_route))) {
    role::DialogRoute route;
    const bool has_ours = role::seal_response(response, token, node_, sink_, route, edits, scratch);
    if (begins_call)
      tracker_.on_dialog_begun(response, token,
                               has_ours ? std::optional(role::joined(route.routes, scratch)) : std::nullopt,
                               route.target);
  }
  // A failure makes no dialog, so the phone has no use for a token with emergency priority.
  if (status >= 300 && token.marks.new_call) edits.drop.add(HeaderId::record_route);
}

bool Pcscf::is_ping(const Incoming& request, const RouteSet& routes) const {
  return request.is(Method::options) && !request.has_to_tag() &&
         node_.listeners.is_ours(sip::read_uri(routes.request_uri));
}

Caller Pcscf::find_caller(const Incoming& request) const {
  Caller caller{.privileged = is_privileged(node_, request.flow)};
  if (!request.is(Method::register_) && registrations_.size() > 0 &&
      agreements_.is_authenticated(request.flow))
    caller.registered =
        registrations_.find(request.flow, request.envelope.via, claimed_identity(request.message));
  return caller;
}

// A phone cannot choose where its request goes: it reaches a pool, its own Service-Route, or its dialog's
// next hop, whatever its Route or Request-URI says.
void Pcscf::from_phone(const Incoming& request, const RouteSet& routes, Decision& decision) const {
  if (request.is(Method::register_)) register_watcher_.prefetch(request);
  if (routes.token && routes.token->core && request.claims_dialog() && !request.is(Method::register_))
    return from_phone_in_dialog(request, routes, *routes.token, decision);

  const Caller caller = find_caller(request);
  Originating steps(request, caller, node_, decision);
  const Recognition recognition = request.is(Method::register_)
                                      ? Recognition{}
                                      : recognise(request, routes.request_uri, caller, node_, decision);
  const bool emergency = recognition.kind != Recognition::Kind::ordinary;
  if (!routes.forged && request.claims_dialog() && !request.is(Method::register_)) {
    // Until the call is answered, an INVITE is a new attempt that kept the tag of a failure, and an ACK or a
    // CANCEL belongs to the first INVITE.
    const Call* call = calls().find(request, request.flow.remote.address);
    if (call != nullptr && call->has_member && call->phone.is_protected() == request.flow.is_protected() &&
        (!request.is(Method::invite) || call->phase == Call::Phase::answered) &&
        (!request.is_ack_or_cancel() || call->phase != Call::Phase::early)) {
      if (emergency) decision.forwarding.request_uri = decision.service;
      if (!is_after_end(request, *call, node_)) return decide_in_known_call(request, *call, node_, decision);
      if (!emergency || !request.is(Method::invite)) return refuse_after_end(decision);
    }
  }
  // An INVITE with a To tag but no valid token may be a retry that kept the tag of a failure.
  if (emergency && (!request.has_to_tag() || request.is(Method::invite) || request.is_ack_or_cancel()))
    return steps.emergency(recognition);
  if (routes.forged) return role::refuse_forgery(decision);
  if (emergency) return from_phone_without_token(request, recognition, caller, decision);
  // A phone that has only an emergency registration can be in no other kind of dialog.
  if (request.has_to_tag() && caller.registered.emergency != nullptr && caller.registered.normal == nullptr &&
      (request.is(Method::ack) || request.message.method_text() == "BYE")) {
    decision.service = sip::sos_urn;
    from_phone_without_token(request, {Recognition::Kind::emergency}, caller, decision);
    decision.forwarding.request_uri = routes.request_uri;
    return;
  }

  // A registered phone may address another user as user@our-address. An OPTIONS for that user is no ping.
  const bool for_a_user =
      caller.registered.normal != nullptr && routes.request_uri.find('@') != std::string_view::npos;
  if (!for_a_user && is_ping(request, routes)) return role::answer_ping(node_, decision);
  if (node_.snapshot == nullptr) {
    return decision.refuse(503, "Service Unavailable", Counter::rejected_no_route,
                           "there is no routing config yet");
  }
  if (request.is(Method::register_)) return steps.registration();
  if (request.has_to_tag())
    decision.because("it has a To tag but no token of ours, so it goes where a new request would");
  steps.ordinary(recognition);
}

void Pcscf::from_phone_in_dialog(const Incoming& request, const RouteSet& routes,
                                 const proxy::RouteToken& token, Decision& decision) const {
  const Call* call = calls().find(request, token);
  if (call != nullptr && is_after_end(request, *call, node_)) {
    // A phone may call again with all the headers of its last call.
    const Caller caller = find_caller(request);
    const Recognition recognition = request.is(Method::invite)
                                        ? recognise(request, routes.request_uri, caller, node_, decision)
                                        : Recognition{};
    if (recognition.kind == Recognition::Kind::ordinary) return refuse_after_end(decision);
    Originating(request, caller, node_, decision).emergency(recognition);
    decision.forwarding.forbids_state = !node_.owns(request.flow.remote.address);
    return;
  }
  // A call over IPsec keeps its association, and so may outlast its registration.
  const bool must_be_registered = node_.snapshot != nullptr &&
                                  node_.snapshot->policy().rejects_unregistered_ordinary &&
                                  !token.marks.emergency && call == nullptr && !request.flow.is_protected();
  if (must_be_registered &&
      !admit_ordinary(request, find_caller(request), node_.snapshot->policy(), decision))
    return;
  decide_in_dialog(request, routes, token, call, node_, decision);
}

// The far end has dropped our Record-Route, and the call is not in the table. The Call-ID's hash leads to the
// member that it went to first.
void Pcscf::from_phone_without_token(const Incoming& request, const Recognition& recognition,
                                     const Caller& caller, Decision& decision) const {
  Originating(request, caller, node_, decision).emergency(recognition);
  failover::Forwarding& forwarding = decision.forwarding;
  forwarding.own.marks.new_call = forwarding.own.record_route = false;
  forwarding.role_text = {};
  if (!decision.forwards()) {
    return decision.refuse(481, "Call/Transaction Does Not Exist", Counter::rejected_no_route,
                           "so it can have no such dialog");
  }
  decision.verdict = Verdict::in_dialog;
  decision.because("it has a To tag but no token of ours, so it goes to the member that its Call-ID chooses");
}

// 5.2.6.4
void Pcscf::from_core(const Incoming& request, const RouteSet& routes, Decision& decision) const {
  failover::Forwarding& forwarding = decision.forwarding;
  if (routes.forged) return role::refuse_forgery(decision);
  if (!routes.token) {
    if (is_ping(request, routes)) return role::answer_ping(node_, decision);
    if (request.has_to_tag() || !role::may_be_emergency(routes.request_uri, node_.snapshot, node_.worker)) {
      return decision.refuse(404, "No Such Flow", Counter::rejected_no_route,
                             "no Path or Record-Route token of ours says which phone it is for");
    }
    forwarding.own.marks = {.emergency = true, .new_call = true};
    decision.service = sip::parse_sos_urn(routes.request_uri) ? routes.request_uri : sip::sos_urn;
    return decision.give_up("an emergency request from the core side would loop");
  }

  terminating_.decide(request, routes, *routes.token, decision);
}

}  // namespace sos::pcscf
