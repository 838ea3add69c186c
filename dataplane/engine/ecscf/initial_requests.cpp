#include "dataplane/engine/ecscf/initial_requests.h"

#include <utility>

#include "dataplane/engine/ecscf/headers.h"
#include "dataplane/engine/proxy/named_hop.h"
#include "dataplane/engine/role/role.h"
#include "parsers/sip/name_address.h"

namespace sos::ecscf {

using proxy::Incoming;
using role::Decision;
using role::Recognition;
using sip::HeaderId;

void InitialRequests::decide(const Incoming& request, const Recognition& recognition,
                             Decision& decision) const {
  failover::Forwarding& forwarding = decision.forwarding;
  forwarding.own.marks = {
      .emergency = recognition.kind == Recognition::Kind::emergency, .new_call = true, .external = true};
  const routing::Route* route = request.is_ack_or_cancel() ? route_of_invite(request, decision.service)
                                                           : locator_.route_for(request.message, decision);
  if (route == nullptr)
    return decision.refuse(404, "Not Found", Counter::rejected_no_route, "no route names this test service");

  decision.verdict = role::Verdict::emergency;
  decision.pool = route->lrf != nullptr ? route->lrf : route->pool;
  forwarding.route = route;
  if (decision.repaired_urn) forwarding.request_uri = decision.service;
  forwarding.service = decision.service;
  forwarding.own.record_route = role::may_make_dialog(request.message.method_text());

  forwarding.edits.drop.add(
      role::charging_headers);  // Ecscf::write_headers puts them back, except for a PSAP
  role::remove_3gpp_body(request.message, forwarding.edits);

  if (!node_.snapshot->policy().non_dialable_prefix.empty() && !request.is_ack_or_cancel())
    add_non_dialable_number(request.message, node_.snapshot->config(), decision);

  if (route->lrf != nullptr)
    decision.because("an LRF says where it goes; without an answer it goes to the fallback_pool");
  if (!route->lost.empty())
    decision.because(
        forwarding.location.empty()
            ? "there is no PIDF-LO to ask the LoST server about, so it goes to the fallback_pool"
            : "a LoST server says where it goes; without an answer it goes to the fallback_pool");
  if (route->via != nullptr) decision.because("the route leads through an IBCF");
}

// A CANCEL or ACK that finds no transaction has no location either, and must go where its INVITE went.
const routing::Route* InitialRequests::route_of_invite(const Incoming& request,
                                                       std::string_view service) const {
  const Dialog* dialog = dialogs_.of_caller(request.call, request.message.first(HeaderId::from));
  const bool has_area =
      dialog != nullptr && dialog->area && *dialog->area < node_.snapshot->config().areas.size();
  const routing::Route* route = has_area ? node_.snapshot->route_for(service, dialog->area) : nullptr;
  return route != nullptr ? route : node_.snapshot->route_for(service);
}

// Steps 3 to 5, 8 and 9. A request that makes no dialog gets an entry too, since its response needs the
// charging headers.
void InitialRequests::commit(const Incoming& request, Decision& decision) {
  const sip::Message& message = request.message;
  failover::Forwarding& forwarding = decision.forwarding;
  role::DialogRoute way_back;
  role::read_route_to_sender(message, way_back);
  DialogTexts texts{.call_id = request.envelope.call_id,
                    .caller = message.first(HeaderId::from),
                    .caller_contact = way_back.target,
                    .caller_routes = role::joined(way_back.routes, decision.scratch),
                    .charging_vector = message.first(HeaderId::p_charging_vector),
                    .charging_addresses = message.first(HeaderId::p_charging_function_addresses),
                    .number = node_.snapshot->number_for(decision.service)};
  const std::string_view received =
      !texts.charging_vector.empty() ? texts.charging_vector : decision.scratch.make([&](auto& out) {
        (out << "icid-value=").hex(request.transaction).hex(request.call);
      });
  const std::string_view vector =
      vector_for_interconnect(received, node_.snapshot->config().domain, decision.scratch);
  forwarding.role_text = decision.scratch.make([&](auto& out) {
    out << "P-Charging-Vector: " << vector << "\r\n";
    if (!texts.charging_addresses.empty())
      out << "P-Charging-Function-Addresses: " << texts.charging_addresses << "\r\n";
  });
  forwarding.own.dialog_hop = caller_hop_of(request, way_back);

  DialogState state{.emergency = forwarding.own.marks.emergency,
                    .call = request.call,
                    .caller_hop = forwarding.own.dialog_hop,
                    .caller_cseq = request.envelope.cseq};
  if (request.is(sip::Method::invite)) {
    state.phone_tells_location = offers_location(message);
    ask_for_session_timer(message, node_.snapshot->policy().session_expires_s, state, forwarding.edits,
                          decision.scratch);
  }

  // A late copy of the INVITE must not take the place of the call that it set up.
  Dialog* old = dialogs_.of_caller(request.call, texts.caller);
  if (old != nullptr && old->phase == Dialog::Phase::confirmed) return;
  // Another copy of it, on another branch, keeps its own entry until one of them is answered.
  if (old != nullptr && old->phase == Dialog::Phase::early)
    old = dialogs_.early(request.call, request.transaction);
  if (old != nullptr) dialogs_.erase(*old);
  if (Dialog* dialog =
          dialogs_.add(state, texts, request.now + 2 * forwarding.route->pool->config->timers.ring)) {
    dialog->transaction = request.transaction;
    dialog->area = forwarding.route->area;
  }
}

// Where requests for the caller go: to the last proxy that stays in the dialog, or else to its Contact.
Flow InitialRequests::caller_hop_of(const Incoming& request, const role::DialogRoute& way_back) {
  routing::NameKey unknown;
  const Flow hop = role::hop_to_sender(request, way_back, node_, unknown);
  if (unknown.size() > 0) sink_.want_name(unknown.view());
  return by_listener_of(role::way_back(request, node_.listeners), hop, node_.listeners);
}

}  // namespace sos::ecscf
