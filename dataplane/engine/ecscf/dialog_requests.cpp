#include "dataplane/engine/ecscf/dialog_requests.h"

#include <utility>

#include "dataplane/engine/ecscf/headers.h"
#include "dataplane/engine/output/report.h"
#include "dataplane/engine/role/dialog_routes.h"
#include "dataplane/engine/role/recognition.h"
#include "dataplane/engine/role/role.h"
#include "parsers/sip/name_address.h"
#include "parsers/text/search.h"

namespace sos::ecscf {
namespace {

using proxy::Incoming;
using role::Decision;
using sip::HeaderId;
using Phase = Dialog::Phase;

void from_callee(const Incoming& request, const Dialog* dialog, Decision& decision) {
  proxy::Edits& edits = decision.forwarding.edits;
  if (decision.forwarding.own.marks.next_hop_external) edits.drop.add(role::charging_headers);
  if (dialog == nullptr) return;
  if (!request.is_ack_or_cancel()) restore_charging(dialog->texts(), edits);
  renumber(request, dialog->callee_cseq.toward_phone(request.envelope.cseq), edits, decision.scratch);

  // RAck repeats the CSeq of the INVITE (RFC 3262 7.2).
  std::string_view rack = request.message.first(HeaderId::rack);
  const std::string_view sequence = text::before<' ', '\t'>(rack);
  rack = text::trim_front(text::from(rack, sequence.size()));
  const std::string_view digits = text::before<' ', '\t'>(rack);
  if (const auto invite = text::to_number(digits); invite && dialog->callee_cseq.shift != 0) {
    const auto write = [&](auto& out) {
      (out << sequence << ' ').number(dialog->callee_cseq.toward_phone(*invite))
          << rack.substr(digits.size());
    };
    replace(HeaderId::rack, decision.scratch.make(write), edits);
  }
}

}  // namespace

// Null if the call has no entry, or its entry is for the dialog with another PSAP.
Dialog* DialogRequests::dialog_of(const Incoming& request, bool from_callee) const {
  const std::string_view from = request.message.first(HeaderId::from);
  const std::string_view to = request.message.first(HeaderId::to);
  Dialog* dialog = dialogs_.of_caller(request.call, from_callee ? to : from);
  return dialog != nullptr && dialog->is_with(from_callee ? from : to) ? dialog : nullptr;
}

void DialogRequests::decide(const Incoming& request, const proxy::RouteSet& routes,
                            const proxy::RouteToken& token, Decision& decision) const {
  failover::Forwarding& forwarding = decision.forwarding;
  decision.verdict = role::Verdict::in_dialog;
  decision.from_callee = sip::Uri{.parameters = routes.own_parameters}.has(callee_side_parameter);
  decision.because(decision.from_callee ? "its token names the way to the caller"
                                        : "its token names the way to the PSAP");
  forwarding.own.marks = token.marks;
  const Dialog* dialog = dialog_of(request, decision.from_callee);
  if (decision.from_callee) {
    forwarding.own.marks.mark_toward_caller();
    route_to_caller(routes, token, dialog, decision);
    from_callee(request, dialog, decision);
  } else {
    route_to_callee(request, routes, token, dialog, decision);
    from_caller(request, dialog, decision);
  }
  forwarding.reconnect_port = forwarding.hop.value_or(Flow{}).remote.port;
}

bool DialogRequests::decide_without_token(const Incoming& request, Decision& decision) const {
  const Dialog* dialog = dialog_of(request, false);
  if (dialog == nullptr) return decide_for_second_answer(request, decision);
  if (dialog->phase == Phase::early) return false;
  decision.verdict = role::Verdict::in_dialog;
  decision.because("it has no token of ours, but the saved call names the way to the PSAP");
  decision.forwarding.own.marks = {
      .emergency = dialog->emergency, .external = true, .next_hop_external = dialog->callee_is_psap};
  follow_saved_call(*dialog, decision);
  from_caller(request, dialog, decision);
  decision.forwarding.reconnect_port = decision.forwarding.hop.value_or(Flow{}).remote.port;
  return true;
}

// A second PSAP has answered, and has dropped our Record-Route. The caller must be able to hang up on it.
bool DialogRequests::decide_for_second_answer(const Incoming& request, Decision& decision) const {
  if (!request.is(sip::Method::ack) && request.message.method_text() != "BYE") return false;
  const Dialog* dialog = dialogs_.of_caller(request.call, request.message.first(HeaderId::from));
  if (dialog == nullptr || dialog->second.callee != proxy::Tokens::call_of(request.envelope.to_tag))
    return false;
  decision.verdict = role::Verdict::in_dialog;
  decision.because("it has no token of ours, but its To tag is that of a second PSAP that answered the call");
  decision.forwarding.own.marks = {
      .emergency = dialog->emergency, .external = true, .next_hop_external = true};
  decision.forwarding.hop = dialog->second.hop;
  decision.forwarding.reconnect_port = dialog->second.hop.remote.port;
  from_caller(request, nullptr, decision);
  return true;
}

bool DialogRequests::calls_again(const Incoming& request, const proxy::RouteSet& routes) const {
  if (!request.is(sip::Method::invite) || !request.has_to_tag()) return false;
  const Dialog* dialog = dialog_of(request, false);
  return dialog != nullptr && dialog->phase == Phase::ended &&
         role::may_be_emergency(routes.request_uri, node_.snapshot, node_.worker);
}

void DialogRequests::route_to_caller(const proxy::RouteSet& routes, const proxy::RouteToken& token,
                                     const Dialog* dialog, Decision& decision) const {
  failover::Forwarding& forwarding = decision.forwarding;
  const Flow known = dialog != nullptr ? dialog->caller_hop : token.phone;
  forwarding.hop_routes = routes.rest;
  forwarding.hop = known;
  // With no proxy left in the dialog, `known` is where the caller's latest Contact leads, also behind a NAT.
  const auto host_of = [](std::string_view uri) { return sip::read_uri(uri).host; };
  const bool keeps_to_known =
      routes.rest.empty() && (dialog == nullptr || dialog->caller_hop == token.phone ||
                              host_of(routes.request_uri) == host_of(dialog->texts().caller_contact));
  if (keeps_to_known) return;
  role::follow_route_set(token.phone, node_, decision);
  forwarding.hop = by_listener_of(known, forwarding.hop.value_or(known), node_.listeners);
}

void DialogRequests::route_to_callee(const Incoming& request, const proxy::RouteSet& routes,
                                     const proxy::RouteToken& token, const Dialog* dialog,
                                     Decision& decision) const {
  if (dialog != nullptr && dialog->phase != Phase::early) return follow_saved_call(*dialog, decision);
  role::follow_sealed_route_set(request, routes, token, node_, decision);
  // An UPDATE in an early dialog has given a new remote target, which the seal cannot know.
  if (dialog != nullptr && routes.rest.empty() && routes.request_uri == dialog->texts().callee_contact)
    role::follow_route_set(token.core.value_or(Flow{}), node_, decision);
  if (dialog != nullptr && dialog->rings_through_member) decision.forwarding.hop = token.core;
}

void DialogRequests::follow_saved_call(const Dialog& dialog, Decision& decision) const {
  const DialogTexts texts = dialog.texts();
  role::use_saved_route({texts.callee_routes, texts.callee_contact, texts.callee_contact_before}, decision);
  decision.forwarding.hop = dialog.callee_hop;
  const bool keeps_target_before =
      !texts.callee_contact.empty() && decision.forwarding.request_uri != texts.callee_contact;
  if (dialog.awaits_name || keeps_target_before) role::follow_route_set(dialog.callee_hop, node_, decision);
}

// Two PSAPs have answered, and the entry is the first one's. It stays until the second's dialog has ended
// too.
void DialogRequests::end_second_dialog(const Incoming& bye, bool from_callee) {
  Dialog* dialog =
      dialogs_.of_caller(bye.call, bye.message.first(from_callee ? HeaderId::to : HeaderId::from));
  const std::string_view callee = sip::tag_of(bye.message.first(from_callee ? HeaderId::from : HeaderId::to));
  if (dialog == nullptr) return dialogs_.note_hang_up(bye.call);
  if (dialog->second.callee != proxy::Tokens::call_of(callee)) return;
  dialog->second.is_live = false;
  if (dialog->phase == Phase::ended) dialogs_.on_changed(*dialog, bye.now + proxy::transaction_timeout);
}

void DialogRequests::commit(const Incoming& request, Decision& decision) {
  Dialog* dialog = dialog_of(request, decision.from_callee);
  if (dialog != nullptr && !decision.from_callee) dialog->acks.on_request(request);
  if (request.is_ack_or_cancel()) return;
  if (dialog == nullptr && request.message.method_text() == "BYE")
    end_second_dialog(request, decision.from_callee);
  if (!decision.from_callee && request.message.method_text() == "PUBLISH") record_location(request, dialog);
  if (dialog != nullptr) update_dialog(request, *dialog, decision);
}

void DialogRequests::from_caller(const Incoming& request, const Dialog* dialog, Decision& decision) const {
  failover::Forwarding& forwarding = decision.forwarding;
  const bool is_confirmed = dialog != nullptr && dialog->phase != Phase::early;

  role::remove_3gpp_body(request.message, forwarding.edits);

  const std::string_view vector = request.message.first(HeaderId::p_charging_vector);
  if (forwarding.own.marks.next_hop_external) {
    forwarding.edits.drop.add(role::charging_headers);
  } else if (!vector.empty()) {
    replace(HeaderId::p_charging_vector,
            vector_for_interconnect(vector, node_.snapshot->config().domain, decision.scratch),
            forwarding.edits);
  }

  // 5.11.5: it was we, and not the PSAP, who told the phone that it may publish its location.
  if (is_confirmed && dialog->phone_tells_location && !dialog->psap_takes_location &&
      request.message.method_text() == "PUBLISH") {
    // RFC 3903 6: the interval may be shortened, but never extended.
    const uint32_t expires_s =
        std::min(3600U, text::to_number(request.message.first(HeaderId::expires)).value_or(3600));
    decision.reply = {200, "OK", decision.scratch.make([&](auto& out) {
                        (out << "SIP-ETag: ").hex(request.transaction);
                        (out << "\r\nExpires: ").number(expires_s) << "\r\n";
                      })};
    decision.because("the PSAP takes no PUBLISH, so we answer it");
  }
}

void DialogRequests::update_dialog(const Incoming& request, Dialog& dialog, Decision& decision) {
  const sip::Message& message = request.message;
  const bool of_caller = !decision.from_callee;
  // A name that was unknown when the call was answered may be known by now.
  if (of_caller && dialog.awaits_name) follow_target(dialog, Toward::callee, dialog.texts(), node_, sink_);
  if (of_caller) dialog.caller_cseq = std::max(dialog.caller_cseq, request.envelope.cseq);
  if (!of_caller) dialog.callee_cseq.next = std::max(dialog.callee_cseq.next, request.envelope.cseq + 1);
  if (!of_caller && lists(message, HeaderId::info_package, location_package))
    dialog.location_requested = true;
  if (of_caller && dialog.phase == Phase::early && offers_location(message))  // in a PRACK or an UPDATE
    dialog.phone_tells_location = true;

  DialogTexts texts = dialog.texts();
  const std::string_view vector = message.first(HeaderId::p_charging_vector);
  const bool has_bearer =
      of_caller && text::contains_word<'a', 'c', 'c'>(vector, "access-network-charging-info");
  if (has_bearer) texts.charging_vector = vector;
  if (role::is_refresh(message.method_text())) {
    const Flow hop_before = dialog.callee_hop;
    const bool has_changed =
        refresh_target(dialog, of_caller ? Toward::caller : Toward::callee, message, texts, node_, sink_);
    if (has_changed && !of_caller) dialog.refresh = {request.transaction, hop_before};
    const std::string_view routes = of_caller ? texts.caller_routes : texts.callee_routes;
    if (has_changed && routes.empty() && role::is_behind_nat(request, role::remote_target_of(message)))
      (of_caller ? dialog.caller_hop : dialog.callee_hop) = role::way_back(request, node_.listeners);
    // Until the call is answered, the timer is the INVITE's to negotiate.
    if (dialog.phase != Phase::early)
      ask_for_session_timer(message, node_.snapshot->policy().session_expires_s, dialog,
                            decision.forwarding.edits, decision.scratch);
  }
  // The edits of a request from the callee point into the texts that are about to be replaced.
  if (has_bearer || role::is_refresh(message.method_text())) {
    decision.scratch.copy_values_from(dialog.stored, decision.forwarding.edits);
    dialogs_.rewrite(dialog, texts);
  }

  if (message.method_text() == "BYE" && dialog.phase == Phase::confirmed) {
    dialog.bye = request.transaction;
    return dialogs_.end(dialog, request.now);
  }
  const bool lasts_from_now = dialog.phase == Phase::confirmed && !dialog.has_session_timer;
  dialogs_.on_changed(dialog, lasts_from_now ? request.now + longest_silence : dialog.expires);
}

// 5.1.6.12: each PUBLISH is recorded once, even if it has no location or nobody asked for it.
void DialogRequests::record_location(const Incoming& request, Dialog* dialog) {
  if (dialog != nullptr && !dialog->note_publish(request.envelope.cseq)) return;
  output::report({.result = output::Outcome::Result::location,
                  .test = dialog != nullptr && !dialog->emergency,
                  .requested = dialog != nullptr && std::exchange(dialog->location_requested, false),
                  .transaction = request.transaction,
                  .received = request.now,
                  .phone = request.flow,
                  .request = request.message.bytes(),
                  .area = locator_.area_of(body::published_location(request.message), counters_)},
                 sink_, counters_);
}

}  // namespace sos::ecscf
