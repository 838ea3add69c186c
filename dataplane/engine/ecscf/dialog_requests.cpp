// Requests inside a dialog, and all responses.
#include "dataplane/engine/ecscf/ecscf.h"
#include "dataplane/engine/proxy/named_hop.h"
#include "parsers/sip/name_address.h"
#include "parsers/sip/service_urn.h"
#include "parsers/text/search.h"

namespace sos::ecscf {
namespace {

using proxy::Incoming;
using sip::HeaderId;
using Phase = Dialog::Phase;

bool refreshes(std::string_view method) { return method == "INVITE" || method == "UPDATE"; }

// Two PSAPs may both answer one INVITE. The dialog is the first one's.
bool is_with(const Dialog& dialog, std::string_view callee) {
  return dialog.phase == Phase::early || sip::tag_of(dialog.texts().callee) == sip::tag_of(callee);
}

std::string_view contact_of(const sip::Message& message, std::string_view known) {
  const std::string_view contact = sip::uri_text_of(message.values(HeaderId::contact).next());
  return contact.empty() ? known : contact;
}

void renumber(const Incoming& message, uint32_t number, proxy::Edits& edits, Scratch& scratch) {
  if (number == message.envelope.cseq) return;
  replace(HeaderId::cseq,
          scratch.make([&](auto& out) { out.number(number) << ' ' << message.envelope.cseq_method_text; }),
          edits);
}

}  // namespace

void Ecscf::in_dialog(const Incoming& request, const proxy::RouteSet& routes, Decision& decision) {
  proxy::Forwarding& forwarding = decision.forwarding;
  decision.verdict = role::Verdict::in_dialog;
  decision.because(routes.from_callee ? "its token names the way to the caller"
                                      : "its token names the way to the PSAP");
  forwarding.hop = routes.from_callee ? routes.token->phone : routes.token->core;
  forwarding.hop_routes = routes.rest;
  forwarding.stamp.marks = routes.token->marks;

  const std::string_view from = request.message.first(HeaderId::from);
  const std::string_view to = request.message.first(HeaderId::to);
  Dialog* dialog = dialog_of(request.call, routes.from_callee ? to : from);
  if (dialog != nullptr && !is_with(*dialog, routes.from_callee ? from : to)) dialog = nullptr;
  pending_ = {routes.from_callee ? Pending::Kind::from_callee : Pending::Kind::from_caller, dialog};
  routes.from_callee ? from_callee(request, dialog, decision) : from_caller(request, dialog, decision);
  forwarding.reconnect_port = forwarding.hop.value_or(Flow{}).remote.port;
}

void Ecscf::from_caller(const Incoming& request, Dialog* dialog, Decision& decision) {
  proxy::Forwarding& forwarding = decision.forwarding;
  const bool is_confirmed = dialog != nullptr && dialog->phase != Phase::early;
  if (is_confirmed) forwarding.hop = dialog->callee_hop;  // a BGCF does not stay in the dialog
  role::remove_3gpp_body(request.message, forwarding.edits);

  const std::string_view vector = request.message.first(HeaderId::p_charging_vector);
  if (forwarding.stamp.marks.psap) {
    forwarding.edits.drop.add(role::charging_headers);
  } else if (!vector.empty()) {
    replace(HeaderId::p_charging_vector,
            vector_for_interconnect(vector, context_.snapshot->config().domain, scratch_), forwarding.edits);
  }

  // 5.11.5: it was we who invited this.
  if (is_confirmed && dialog->phone_tells_location && !dialog->psap_takes_location &&
      request.message.method_text() == "PUBLISH") {
    // RFC 3903 6: the interval may be shortened, but never extended.
    const uint32_t expires_s =
        std::min(3600U, text::to_number(request.message.first(HeaderId::expires)).value_or(3600));
    decision.reply = {200, "OK", scratch_.make([&](auto& out) {
                        (out << "SIP-ETag: ").hex(request.transaction);
                        (out << "\r\nExpires: ").number(expires_s) << "\r\n";
                      })};
    decision.because("the PSAP takes no PUBLISH, so we answer it");
  }
}

void Ecscf::from_callee(const Incoming& request, const Dialog* dialog, Decision& decision) {
  proxy::Edits& edits = decision.forwarding.edits;
  if (decision.forwarding.stamp.marks.psap) edits.drop.add(role::charging_headers);
  if (dialog == nullptr) return;
  if (!request.follows()) restore_charging(dialog->texts(), edits);
  renumber(request, dialog->callee_cseq.toward_phone(request.envelope.cseq), edits, scratch_);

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
    replace(HeaderId::rack, scratch_.make(write), edits);
  }
}

void Ecscf::follow_request(const Incoming& request, Dialog& dialog, Decision& decision) {
  const sip::Message& message = request.message;
  const bool of_caller = pending_.kind == Pending::Kind::from_caller;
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
  if (refreshes(message.method_text())) {
    std::string_view& contact = of_caller ? texts.caller_contact : texts.callee_contact;
    contact = contact_of(message, contact);
    // Until the call is answered, the timer is the INVITE's to negotiate.
    if (dialog.phase != Phase::early)
      ask_for_session_timer(message, context_.snapshot->policy().session_expires_s, dialog,
                            decision.forwarding.edits, scratch_);
  }
  // The edits of a request from the callee point into the texts that are about to be replaced.
  if (has_bearer || refreshes(message.method_text())) {
    scratch_.adopt(decision.forwarding.edits, dialog.stored);
    dialogs_.rewrite(dialog, texts);
  }

  // An ended dialog stays for the repeats of the BYE, and for its response.
  TimePoint expires = dialog.expires;
  if (message.method_text() == "BYE" && dialog.phase == Phase::confirmed) {
    dialog.phase = Phase::ended;
    expires = request.now + proxy::transaction_timeout;
  } else if (dialog.phase == Phase::confirmed && !dialog.has_session_timer) {
    expires = request.now + longest_silence;
  }
  dialogs_.settle(dialog, expires);
}

// 5.1.6.12: also one that has no location, and one that nobody asked for.
void Ecscf::record_location(const Incoming& request, Dialog* dialog) {
  if (dialog != nullptr && request.envelope.cseq <= dialog->last_publish) return;
  if (dialog != nullptr) dialog->last_publish = request.envelope.cseq;
  context_.record({.result = output::Outcome::Result::location,
                   .test = dialog != nullptr && !dialog->emergency,
                   .requested = dialog != nullptr && std::exchange(dialog->location_requested, false),
                   .received = request.now,
                   .phone = request.flow,
                   .request = request.message.bytes(),
                   .area = locator_.area_of(body::published_location(request.message))});
}

void Ecscf::on_response(const Incoming& response, const proxy::BranchToken& token, proxy::Edits& edits) {
  const sip::Message& message = response.message;
  const uint16_t status = message.status();
  const std::string_view from = message.first(HeaderId::from);
  const std::string_view to = message.first(HeaderId::to);
  const bool of_cancel = response.envelope.cseq_method == sip::Method::cancel;
  const uint64_t call = proxy::Tokens::call_of(response.envelope.call_id);
  scratch_.clear();
  if (token.marks.psap) edits.drop.add(role::charging_headers);

  Dialog* dialog = dialog_of(call, from);
  if (dialog == nullptr && !token.marks.new_call) {
    role::remove_3gpp_body(message, edits);
    dialog = dialog_of(call, to);
    if (dialog == nullptr || !is_with(*dialog, from)) return;
    renumber(response, dialog->callee_cseq.toward_psap(response.envelope.cseq), edits, scratch_);
    if (status / 100 == 2) follow_success(response, Toward::callee, *dialog, edits);
    return;
  }

  const bool answers_call =
      token.marks.new_call && response.envelope.cseq_method == sip::Method::invite && status / 100 == 2;
  if (dialog != nullptr && answers_call && dialog->phase == Phase::early) confirm(response, token, *dialog);
  if (dialog != nullptr && status / 100 == 2 && is_with(*dialog, to))
    follow_success(response, Toward::caller, *dialog, edits);
  if (dialog != nullptr && answers_call && dialog->phone_tells_location) advertise_publish(message, edits);
  if (dialog != nullptr && !of_cancel) restore_charging(dialog->texts(), edits);

  // So that a phone which did not know it learns that this is an emergency call.
  if (token.marks.new_call && token.marks.emergency && status > 100 && status < 300 && !of_cancel) {
    const std::string_view number =
        dialog != nullptr ? dialog->texts().number : context_.snapshot->number_for(sip::sos_urn);
    replace(HeaderId::p_asserted_identity, scratch_.make([&](auto& out) { out << "<tel:" << number << '>'; }),
            edits);
  }
  if (dialog != nullptr) scratch_.adopt(edits, dialog->stored);  // a final response may end the dialog first
}

// The route set toward the PSAP is what stands above our own Record-Route, in reverse.
void Ecscf::confirm(const Incoming& response, const proxy::BranchToken& token, Dialog& dialog) {
  dialog.callee_hop = response.flow;
  proxy::RouteValues beyond;
  auto values = response.message.values(HeaderId::record_route);
  for (std::string_view value = values.next(); !value.empty(); value = values.next()) {
    const auto ours = context_.tokens.read_route(sip::uri_of(value).user, dialog.call);
    if (ours && ours->marks.ecscf && ours->core && context_.listeners.can_carry(*ours->core)) {
      dialog.callee_hop = *ours->core;
      if (!beyond.empty())
        dialog.callee_hop = proxy::hop_named_by(sip::uri_of(beyond.back()), context_).value_or(*ours->core);
      break;
    }
    beyond.push(value);
  }

  DialogTexts texts = dialog.texts();
  texts.callee = response.message.first(HeaderId::to);
  texts.callee_routes = scratch_.make([&](auto& out) {
    for (size_t i = beyond.size(); i-- > 0;) out << beyond[i] << (i > 0 ? ", " : "");
  });
  dialogs_.rewrite(dialog, texts);
  proxy::Edits ignored;
  dialog.psap_takes_location = advertise_publish(response.message, ignored);
  dialog.callee_is_psap = token.marks.psap;
  dialog.phase = Phase::confirmed;
}

void Ecscf::follow_success(const Incoming& response, Toward toward, Dialog& dialog, proxy::Edits& edits) {
  if (!refreshes(response.envelope.cseq_method_text)) return;
  DialogTexts texts = dialog.texts();
  std::string_view& contact = toward == Toward::caller ? texts.callee_contact : texts.caller_contact;
  if (const std::string_view latest = contact_of(response.message, contact);
      std::exchange(contact, latest) != latest)
    dialogs_.rewrite(dialog, texts);

  if (dialog.phase == Phase::early) return;
  const uint32_t interval_s = settle_session_timer(response.message, dialog, edits, scratch_);
  dialog.has_session_timer = interval_s != 0;
  if (dialog.phase == Phase::confirmed)
    dialogs_.settle(dialog,
                    response.now + (interval_s != 0 ? std::chrono::seconds(interval_s) : longest_silence));
}

}  // namespace sos::ecscf
