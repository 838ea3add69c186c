#include "dataplane/engine/pcscf/pcscf.h"

#include "dataplane/engine/pcscf/identity.h"
#include "dataplane/engine/pcscf/originating.h"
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

bool is_psap_callback(const sip::Message& request) {
  return text::equals_any_case(request.first(HeaderId::priority), "psap-callback");
}

}  // namespace

Pcscf::Pcscf(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
             failover::StatefulProxy& stateful, const config::Tables& sizes)
    : node_(node),
      registrations_(node, sink, counters, sizes.registrations),
      agreements_(node, sink, counters, registrations_),
      tracker_(node, sink, counters, registrations_, stateful, sizes.dialogs),
      register_watcher_(node, sink, counters, registrations_, agreements_, tracker_),
      redirector_(node, registrations_) {}

void Pcscf::on_connection_closed(const Flow& flow, TimePoint now) {
  registrations_.on_connection_closed(flow);
  tracker_.on_connection_closed(flow, now);
}

void Pcscf::on_timer(TimePoint now) {
  tracker_.calls().on_timer(now);
  registrations_.on_timer(now);
  associations().on_timer(now);
}

TimePoint Pcscf::next_deadline() const {
  return std::min({registrations_.next_deadline(), associations().next_deadline(), calls().next_deadline()});
}

void Pcscf::restore(const output::SavedState& state, TimePoint started) {
  if (state.kind == output::SavedState::Kind::association) associations().restore(state, started);
  if (state.kind == output::SavedState::Kind::registration) registrations_.restore(state);
  if (state.kind == output::SavedState::Kind::call) tracker_.restore(state, started);
}

bool Pcscf::save_again(size_t begin, size_t end) {
  const bool more_registrations = role::save_slots_again(registrations_, begin, end);
  const bool more_calls = role::save_slots_again(tracker_.calls(), begin, end);
  return role::save_slots_again(associations(), begin, end) || more_registrations || more_calls;
}

bool Pcscf::is_privileged(const Incoming& message) const {
  return node_.snapshot != nullptr &&
         pcscf::is_privileged(node_.snapshot->policy(), message.flow.remote.address);
}

void Pcscf::decide(const Incoming& request, const RouteSet& routes, Decision& decision) const {
  decision.forwarding.request_uri = routes.request_uri;
  if (request.side == Side::access) {
    from_phone(request, routes, decision);
    if (decision.forwards()) agreements_.screen_from_phone(request, routes, is_privileged(request), decision);
  } else {
    from_core(request, routes, decision);
    if (decision.forwards()) agreements_.screen_to_phone(decision, request.now);
  }
}

void Pcscf::commit(const Incoming& request, Decision& decision) {
  const failover::Forwarding& forwarding = decision.forwarding;
  if (forwarding.own.path && forwarding.hop)
    register_watcher_.on_request(request, *forwarding.hop, forwarding.own.marks.emergency, decision.offer);
  const Flow& phone = request.side == Side::core && forwarding.hop ? *forwarding.hop : request.flow;
  if (phone.is_protected()) agreements_.follow_call(request, phone);
  if (forwarding.own.marks.new_call && request.is(Method::invite))
    tracker_.on_invite(request, forwarding.own.marks);
  if (decision.dialog) tracker_.on_dialog_request(request, *decision.dialog);
}

void Pcscf::on_response(const Incoming& response, const proxy::BranchToken& token, proxy::Edits& edits,
                        role::Scratch& scratch) {
  const Flow& phone = response.side == Side::access ? response.flow : token.reply_to;
  if (phone.is_protected()) agreements_.follow_call(response, phone);
  if (response.side == Side::access) return screen_from_phone(is_privileged(response), edits);
  screen_to_phone(edits);
  if (response.envelope.cseq_method == Method::register_ && proxy::second_via(response))
    register_watcher_.on_response(response, token, edits, scratch);
}

bool Pcscf::is_ping(const Incoming& request, const RouteSet& routes) const {
  return request.is(Method::options) && !request.has_to_tag() &&
         node_.listeners.is_ours(sip::parse_uri(routes.request_uri).value_or(sip::Uri{}));
}

// A phone cannot choose where its request goes: it reaches a pool, its own Service-Route, or the hop in its
// dialog's token, whatever its Route or Request-URI says.
void Pcscf::from_phone(const Incoming& request, const RouteSet& routes, Decision& decision) const {
  if (request.is(Method::register_)) register_watcher_.prefetch(request);
  Caller caller{.privileged = is_privileged(request)};
  screen_from_phone(caller.privileged, decision.forwarding.edits);
  if (routes.token && routes.token->core && request.claims_dialog() && !request.is(Method::register_)) {
    return from_phone_in_dialog(request, routes, *routes.token, decision);
  }
  Originating steps(request, caller, node_, decision);
  Recognition recognition;
  if (!request.is(Method::register_)) {
    if (registrations_.size() > 0 && agreements_.is_authenticated(request.flow))
      caller.registered =
          registrations_.find(request.flow, request.envelope.via, claimed_identity(request.message));
    recognition = recognise(request, routes.request_uri, caller, node_, decision);
  }
  const bool emergency = recognition.kind != Recognition::Kind::ordinary;
  if (!routes.forged && request.claims_dialog() && !request.is(Method::register_)) {
    // Until the call is answered, an INVITE is a new attempt that kept the tag of a failure, and an ACK or a
    // CANCEL belongs to the first INVITE.
    const Call* call = calls().find(request.call, request.flow.remote.address);
    if (call != nullptr && call->has_member && call->phone.is_protected() == request.flow.is_protected() &&
        (!request.is(Method::invite) || call->phase == Call::Phase::answered) &&
        (!request.is_ack_or_cancel() || call->phase != Call::Phase::early))
      return from_phone_in_known_call(request, recognition, *call, decision);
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

// 5.2.6.3.5, 5.2.6.3.9
void Pcscf::from_phone_in_dialog(const Incoming& request, const RouteSet& routes,
                                 const proxy::RouteToken& token, Decision& decision) const {
  failover::Forwarding& forwarding = decision.forwarding;
  decision.verdict = Verdict::in_dialog;
  decision.because("its token names the dialog's next hop in the core");
  forwarding.hop = token.core;
  forwarding.hop_routes = routes.rest;
  forwarding.own.marks = token.marks;
  decision.dialog = token;
  forwarding.forbids_state =
      token.marks.emergency && request.flow.remote.address != token.phone.remote.address;
  forwarding.own.record_route = request.is(Method::notify);  // a NOTIFY may make the dialog (RFC 6665)
  if (token.marks.emergency && node_.snapshot != nullptr)
    add_resource_priority(node_.snapshot->policy(), forwarding.edits);
  if (token.marks.external) role::remove_3gpp_body(request.message, forwarding.edits);
}

// The far end dropped our Record-Route, but the table knows which member took the call.
void Pcscf::from_phone_in_known_call(const Incoming& request, const Recognition& recognition,
                                     const Call& call, Decision& decision) const {
  const proxy::Marks marks{.emergency = call.emergency, .external = call.external};
  from_phone_in_dialog(request, {}, {marks, call.origin, call.member}, decision);
  decision.why.pop_back();
  decision.because("it has no token of ours, but the table of calls names the member that took its call");
  if (recognition.kind != Recognition::Kind::ordinary) decision.forwarding.request_uri = decision.service;
  if (const routing::Member* member =
          node_.snapshot != nullptr ? node_.snapshot->member_at(call.member.remote) : nullptr)
    decision.forwarding.hop_routes.push(member->route);
}

// The same for a call that is not in the table. The Call-ID's hash leads to the member that it went to first.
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

  const bool in_dialog = routes.token->core.has_value();
  decision.verdict = in_dialog ? Verdict::in_dialog : Verdict::ordinary;
  decision.because("its token names the phone's flow");
  screen_to_phone(forwarding.edits);
  Flow phone = routes.token->phone;
  if (in_dialog) {
    decision.from_callee = true;
    decision.dialog = routes.token;
    if (const Call* call = calls().find(request.call, *routes.token);
        call != nullptr && !phone.is_protected()) {
      forwarding.forbids_state = call->phone.remote.address != call->origin.remote.address;
      phone = call->phone;
    }
  }
  forwarding.hop = phone;
  forwarding.hop_routes = routes.rest;
  forwarding.own.marks.emergency = routes.token->marks.emergency;
  if (!in_dialog && is_psap_callback(request.message)) {
    decision.because("a PSAP's callback has emergency priority");
    decision.counter = Counter::emergency_callbacks;
    forwarding.needs_state = !forwarding.own.marks.emergency;
    forwarding.own.marks.emergency = true;
  }
  forwarding.own.record_route =
      in_dialog ? request.is(Method::notify) : creates_dialog(request.message.method());
  if (forwarding.own.record_route)
    forwarding.own.dialog_hop = in_dialog ? *routes.token->core : dialog_core_of(request, decision);

  const sip::Uri target = sip::parse_uri(routes.request_uri).value_or(sip::Uri{});
  if (target.has("gr")) {  // 5.2.10.3: a GRUU names no address
    forwarding.request_uri =
        decision.scratch.make([&](auto& out) { out << "sip:" << phone.remote.text().view(); });
    forwarding.reconnect_port = inet::default_port(phone.transport);
  } else {
    forwarding.reconnect_port = target.port != 0 ? target.port : inet::default_port(phone.transport);
  }
}

// Where the phone's requests in a dialog from the core will go: the last proxy that stays in it, else the
// sender.
Flow Pcscf::dialog_core_of(const Incoming& request, Decision& decision) const {
  const std::string_view record_route = request.message.values(HeaderId::record_route).next();
  if (const auto hop = record_route.empty()
                           ? std::nullopt
                           : proxy::hop_named_by(sip::uri_of(record_route), node_, decision.unknown_name))
    return *hop;
  return role::way_back(request, node_.listeners);
}

}  // namespace sos::pcscf
