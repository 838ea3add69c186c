#include "dataplane/engine/pcscf/terminating.h"

#include "dataplane/engine/pcscf/identity.h"
#include "dataplane/engine/pcscf/originating.h"
#include "dataplane/engine/pcscf/steering.h"
#include "dataplane/engine/pcscf/trust.h"
#include "parsers/sip/name_address.h"

namespace sos::pcscf {
namespace {

using proxy::Incoming;
using role::Verdict;
using sip::HeaderId;

bool is_psap_callback(const sip::Message& request) {
  return text::equals_any_case(request.first(HeaderId::priority), "psap-callback");
}

}  // namespace

void Terminating::decide(const Incoming& request, const proxy::RouteSet& routes,
                         const proxy::RouteToken& token, Decision& decision) const {
  failover::Forwarding& forwarding = decision.forwarding;
  const bool in_dialog = token.core.has_value();
  decision.verdict = in_dialog ? Verdict::in_dialog : Verdict::ordinary;
  decision.because("its token names the phone's flow");
  screen_to_phone(request.message, is_privileged(node_, token.phone), forwarding.edits);
  forwarding.own.marks.emergency = token.marks.emergency;

  Flow phone = token.phone;
  if (in_dialog) {
    decision.from_callee = true;
    decision.dialog = token;
    if (const Call* call = calls_.find(request, token); call != nullptr && !phone.is_protected()) {
      // The phone may respond from another address, even if it has not moved yet.
      forwarding.role_text = home_parameter(call->origin.remote.address, decision.scratch);
      phone = call->phone;
    }
  } else {
    phone = decide_initial(request, token, decision);
  }
  forwarding.hop = phone;
  forwarding.hop_routes = routes.rest;
  if (in_dialog ? request.is(sip::Method::notify) : creates_dialog(request.message.method()))
    stay_in_dialog(request, token, decision);

  const sip::Uri target = sip::read_uri(routes.request_uri);
  if (target.has("gr")) {  // 5.2.10.3: a GRUU names no address
    forwarding.request_uri =
        decision.scratch.make([&](auto& out) { out << "sip:" << phone.remote.text().view(); });
    forwarding.reconnect_port = inet::default_port(phone.transport);
  } else {
    forwarding.reconnect_port = target.port != 0 ? target.port : inet::default_port(phone.transport);
  }
}

Flow Terminating::decide_initial(const Incoming& request, const proxy::RouteToken& path,
                                 Decision& decision) const {
  failover::Forwarding& forwarding = decision.forwarding;
  const std::string_view to = sip::uri_text_of(request.message.first(HeaderId::to));
  const Registered registered = registrations_.find_called(path.phone, forwarding.request_uri, to);
  // A registrar that does not know `sos` makes a normal registration of a REGISTER that had it.
  if (registered.normal != nullptr && registered.normal->sos_path) forwarding.own.marks.emergency = false;

  if (is_psap_callback(request.message)) {
    decision.because("a PSAP's callback has emergency priority");
    decision.counter = Counter::emergency_callbacks;
    forwarding.needs_state = !forwarding.own.marks.emergency;
    forwarding.own.marks.emergency = true;
  }

  const Registration* registration = registered.normal != nullptr ? registered.normal : registered.emergency;
  const Flow phone = registration != nullptr && registration->flow == path.phone
                         ? registration->listening_flow()
                         : path.phone;
  if (request.is_ack_or_cancel()) return phone;
  std::string_view called = sip::uri_text_of(request.message.first(HeaderId::p_called_party_id));
  if (called.empty() && registration != nullptr) called = identity_or_default(*registration, to);
  forwarding.role_text = called_parameter(called, request.transaction, node_.tokens, decision.scratch);
  return phone;
}

void Terminating::stay_in_dialog(const Incoming& request, const proxy::RouteToken& token,
                                 Decision& decision) const {
  failover::OwnHeaders& own = decision.forwarding.own;
  role::DialogRoute route;
  role::read_route_to_sender(request.message, route);
  own.record_route = true;
  own.reg_event = token.is_reg_event;
  own.dialog_hop =
      token.core ? *token.core : role::hop_to_sender(request, route, node_, decision.unknown_name);
  // Behind a NAT the sender's Contact leads nowhere. It then gets no seal, and the token alone decides.
  const bool leads_to_hop = !route.routes.empty() || !role::is_behind_nat(request, route.target);
  own.route_seal = leads_to_hop ? role::seal_of(node_.tokens, request.call, own.marks.emergency, route.routes,
                                                route.target)
                                : 0;
}

void Terminating::on_response(const Incoming& response, const proxy::BranchToken& token, proxy::Edits& edits,
                              role::Scratch& scratch) {
  const sip::Message& message = response.message;
  const bool privileged = is_privileged(node_, response.flow);
  screen_from_phone(message, privileged, node_, edits, scratch);
  if (message.status() == 100 || message.status() >= 300 ||
      response.envelope.cseq_method == sip::Method::cancel)
    return;

  if (!privileged || !message.has(HeaderId::p_asserted_identity)) {
    const std::string_view called =
        called_identity(response.envelope.via, token.transaction, node_.tokens, scratch);
    if (!called.empty()) edits.add.push({HeaderId::p_asserted_identity, called, true});
  }
  if (privileged || !message.has(HeaderId::record_route) || !creates_dialog(response.envelope.cseq_method) ||
      keeps_record_route(response))
    return;
  edits.drop.add(HeaderId::record_route);
  // The response to a re-INVITE has no called identity, and its Record-Route means nothing anyway.
  if (sip::find_parameter(response.envelope.via.parameters, "called")) counters_.add(Counter::routes_removed);
}

// The caller's route set is made of the Record-Route that the phone gives back, so the phone could lead the
// caller's requests anywhere. What stands below our own must be what we have sealed.
bool Terminating::keeps_record_route(const Incoming& response) const {
  const uint64_t call = response.call;
  auto values = response.message.values(HeaderId::record_route);
  for (std::string_view value = values.next(); !value.empty(); value = values.next()) {
    const sip::Uri uri = sip::uri_of(value);
    const auto token = node_.tokens.read_route(uri.user, call);
    if (!token && uri.has("rs")) return false;  // the caller's P-CSCF would take it for its own
    if (!token) continue;
    if (!token->is_sealed) return true;

    proxy::RouteValues below;
    for (value = values.next(); !value.empty(); value = values.next()) {
      if (!below.empty() || sip::uri_of(value).user != uri.user) below.push(value);
    }
    return below.empty() ||
           role::has_seal(node_.tokens, call, token->marks.emergency, below, "", uri.parameters);
  }
  return false;
}

}  // namespace sos::pcscf
