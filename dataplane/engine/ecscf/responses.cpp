#include "dataplane/engine/ecscf/responses.h"

#include <utility>

#include "dataplane/engine/ecscf/headers.h"
#include "dataplane/engine/proxy/named_hop.h"
#include "dataplane/engine/role/dialog_routes.h"
#include "dataplane/engine/role/role.h"
#include "parsers/sip/name_address.h"
#include "parsers/sip/service_urn.h"

namespace sos::ecscf {

using proxy::Incoming;
using sip::HeaderId;
using Phase = Dialog::Phase;

namespace {

// Of two BYEs that cross, the one that is accepted counts. `callee` is the From or To with the PSAP's tag.
bool settles_bye(const Incoming& response, const proxy::BranchToken& token, const Dialog& dialog,
                 std::string_view callee) {
  const uint16_t status = response.message.status();
  if (dialog.bye == 0 || status < 200) return false;
  return token.transaction == dialog.bye ||
         (response.envelope.cseq_method_text == "BYE" && status < 300 && dialog.is_with(callee));
}

}  // namespace

void Responses::on_response(const Incoming& response, const proxy::BranchToken& token, proxy::Edits& edits,
                            Scratch& scratch) {
  const sip::Message& message = response.message;
  const uint16_t status = message.status();
  const std::string_view from = message.first(HeaderId::from);
  const std::string_view to = message.first(HeaderId::to);
  const bool of_cancel = response.envelope.cseq_method == sip::Method::cancel;
  const uint64_t call = response.call;
  if (token.marks.next_hop_external) edits.drop.add(role::charging_headers);

  Dialog* dialog = token.marks.new_call ? dialogs_.early(call, token.transaction) : nullptr;
  // A caller's response cannot pass for the PSAP's, whatever its tags. Release 0.1.0 did not mark the branch.
  if (dialog == nullptr && !token.marks.is_toward_caller()) dialog = dialogs_.of_caller(call, from);
  if (dialog == nullptr && !token.marks.new_call) return from_caller(response, token, edits, scratch);

  if (token.marks.new_call && status > 100 && status < 300 && !of_cancel) {
    role::DialogRoute route;
    role::seal_response(response, token, node_, sink_, route, edits, scratch);
    if (dialog != nullptr && dialog->phase == Phase::early && dialog->acks.on_response(message) &&
        !role::names_sender(role::next_uri(route.routes, route.target), response)) {
      dialog->rings_through_member = !dialog->rings_through_member;
      counters_.add(Counter::dialogs_rerouted);
    }
  }
  if (dialog != nullptr && settles_bye(response, token, *dialog, to)) on_bye_answered(response, *dialog);
  const bool answers_call =
      token.marks.new_call && response.envelope.cseq_method == sip::Method::invite && status / 100 == 2;
  const bool is_first_answer = dialog != nullptr && answers_call && dialog->phase == Phase::early;
  if (is_first_answer) confirm(response, token, *dialog, scratch);
  if (dialog != nullptr && answers_call && !is_first_answer) {
    on_further_answer(response, *dialog);
    if (dialog->is_with(to)) settle_session_timer(message, *dialog, edits, scratch);
  }
  // A late or repeated response to the first INVITE must not undo a later target refresh.
  if (dialog != nullptr && status > 100 && status < 300 && dialog->is_with(to) &&
      (!token.marks.new_call || is_first_answer))
    on_progress(response, Toward::caller, *dialog, edits, scratch);
  if (dialog != nullptr && answers_call && dialog->phone_tells_location) advertise_publish(message, edits);
  if (dialog != nullptr && !of_cancel) restore_charging(dialog->texts(), edits);

  // From this a phone that has not recognised the number learns that it is in an emergency call.
  if (token.marks.new_call && token.marks.emergency && status > 100 && status < 300 && !of_cancel) {
    const std::string_view number =
        dialog != nullptr ? dialog->texts().number : node_.snapshot->number_for(sip::sos_urn);
    replace(HeaderId::p_asserted_identity, scratch.make([&](auto& out) { out << "<tel:" << number << '>'; }),
            edits);
    edits.drop.add(HeaderId::privacy);  // it was about the PSAP's own identity, and would hide the number
  }
  if (dialog != nullptr)
    scratch.copy_values_from(dialog->stored, edits);  // a failure erases the dialog before it is written
}

// It is for a request of the PSAP.
void Responses::from_caller(const Incoming& response, const proxy::BranchToken& token, proxy::Edits& edits,
                            Scratch& scratch) {
  const sip::Message& message = response.message;
  const uint16_t status = message.status();
  role::remove_3gpp_body(message, edits);
  Dialog* dialog = dialogs_.of_caller(response.call, message.first(HeaderId::to));
  if (dialog == nullptr || !dialog->is_with(message.first(HeaderId::from))) return;
  renumber(response, dialog->callee_cseq.toward_psap(response.envelope.cseq), edits, scratch);
  if (status > 100 && status < 300) on_progress(response, Toward::callee, *dialog, edits, scratch);
  if (settles_bye(response, token, *dialog, message.first(HeaderId::from)))
    on_bye_answered(response, *dialog);
  if (status >= 300 && token.transaction == dialog->refresh.transaction) undo_refresh(*dialog);
}

void Responses::on_bye_answered(const Incoming& response, Dialog& dialog) {
  if (role::refuses_bye(response.message.status())) {
    dialog.phase = Phase::confirmed;
    return dialogs_.on_changed(dialog, response.now + longest_silence);
  }
  dialog.bye = 0;
  if (dialog.phase == Phase::ended) return dialogs_.wake_watchers(dialog);
  dialogs_.end(dialog, response.now);  // a copy of the BYE was refused meanwhile
}

void Responses::undo_refresh(Dialog& dialog) {
  DialogTexts texts = dialog.texts();
  const Flow hop = std::exchange(dialog.refresh, {}).hop_before;
  if (texts.callee_contact_before.empty()) return;
  std::swap(texts.callee_contact, texts.callee_contact_before);
  dialog.callee_hop = hop;
  dialogs_.rewrite(dialog, texts);
  dialogs_.on_changed(dialog, dialog.expires);
}

// The route set toward the PSAP is what stands above our own Record-Route, in reverse.
void Responses::confirm(const Incoming& response, const proxy::BranchToken& token, Dialog& dialog,
                        Scratch& scratch) {
  dialog.callee_hop = response.flow;
  proxy::RouteValues beyond;
  bool has_ours = false;
  auto values = response.message.values(HeaderId::record_route);
  for (std::string_view value = values.next(); !value.empty() && !has_ours; value = values.next()) {
    const auto ours = node_.tokens.read_route(sip::uri_of(value).user, dialog.call);
    if (ours && ours->inside_core && ours->core && node_.listeners.can_carry(*ours->core)) {
      dialog.callee_hop = *ours->core;
      has_ours = true;
    } else {
      beyond.push(value);
    }
  }
  DialogTexts texts = dialog.texts();
  texts.callee = response.message.first(HeaderId::to);
  texts.callee_contact = role::remote_target_of(response.message);
  texts.callee_routes = scratch.make([&](auto& out) {
    for (size_t i = has_ours ? beyond.size() : 0; i-- > 0;) out << beyond[i] << (i > 0 ? ", " : "");
  });
  dialog.other_hop = dialog.callee_hop;
  // If our Record-Route has been dropped, so may that of the member, which then still expects the requests.
  if (has_ours) follow_target(dialog, Toward::callee, texts, node_, sink_);
  if (dialog.rings_through_member) std::swap(dialog.callee_hop, dialog.other_hop);
  dialogs_.rewrite(dialog, texts);
  proxy::Edits ignored;
  dialog.psap_takes_location = advertise_publish(response.message, ignored);
  dialog.callee_is_psap = token.marks.next_hop_external;
  dialog.phase = Phase::confirmed;
  dialogs_.erase_other_copies(dialog);
}

void Responses::on_further_answer(const Incoming& response, Dialog& dialog) {
  const std::string_view to = response.message.first(HeaderId::to);
  if (!dialog.is_with(to)) {
    if (dialog.second.callee != 0 || dialog.phase != Phase::confirmed) return;
    dialog.second.callee = proxy::Tokens::call_of(sip::tag_of(to));
    dialog.second.is_live = true;
    dialog.second.hop = response.flow;
  } else if (dialog.phase == Phase::confirmed && dialog.acks.on_response(response.message)) {
    if (dialog.restored && dialog.other_hop == Flow{}) dialog.other_hop = response.flow;
    if (dialog.other_hop == dialog.callee_hop) return;
    std::swap(dialog.callee_hop, dialog.other_hop);
    counters_.add(Counter::dialogs_rerouted);
    dialogs_.on_changed(dialog, dialog.expires);
  }
}

void Responses::on_progress(const Incoming& response, Toward toward, Dialog& dialog, proxy::Edits& edits,
                            Scratch& scratch) {
  if (!role::is_refresh(response.envelope.cseq_method_text)) return;
  DialogTexts texts = dialog.texts();
  const Toward sender = toward == Toward::caller ? Toward::callee : Toward::caller;
  if (refresh_target(dialog, sender, response.message, texts, node_, sink_)) dialogs_.rewrite(dialog, texts);
  if (dialog.phase == Phase::early || response.message.status() < 200) return;
  const uint32_t interval_s = settle_session_timer(response.message, dialog, edits, scratch);
  dialog.has_session_timer = interval_s != 0;
  if (dialog.phase == Phase::confirmed)
    dialogs_.on_changed(
        dialog, response.now + (interval_s != 0 ? std::chrono::seconds(interval_s) : longest_silence));
}

}  // namespace sos::ecscf
