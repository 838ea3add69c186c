#include "dataplane/engine/ecscf/dialogs.h"

#include "dataplane/base/tables/packing.h"
#include "dataplane/engine/proxy/named_hop.h"
#include "dataplane/engine/proxy/timers.h"
#include "parsers/sip/name_address.h"

namespace sos::ecscf {
namespace {

constexpr size_t dialog_bytes_each = 1536;  // on average

template <class Archive, class Texts>
void text_fields(Archive& archive, Texts& t) {
  archive(t.call_id, t.caller, t.callee, t.caller_contact, t.callee_contact, t.caller_routes, t.callee_routes,
          t.charging_vector, t.charging_addresses, t.number);
  // Release 0.1.0 does not write the rest, and ignores it.
  if constexpr (std::is_same_v<Archive, tables::Unpacker>) {
    if (archive.rest().empty()) return;
  }
  archive(t.callee_contact_before);
}

template <class Archive, class State>
void state_fields(Archive& archive, State& s) {
  archive(s.emergency, s.callee_is_psap, s.call, s.caller_hop, s.callee_hop, s.caller_cseq, s.callee_cseq,
          s.asked_session_s, s.asker_has_timers, s.has_session_timer, s.phone_tells_location,
          s.psap_takes_location, s.location_requested, s.number_reserved, s.last_publish);
}

}  // namespace

DialogTexts Dialog::texts() const {
  DialogTexts texts;
  tables::Unpacker unpacker(stored);
  text_fields(unpacker, texts);
  return texts;
}

bool Dialog::is_with(std::string_view callee) const {
  return phase == Phase::early || sip::tag_of(texts().callee) == sip::tag_of(callee);
}

bool Dialog::note_publish(uint32_t cseq) {
  constexpr uint32_t remembered = 64;
  if (cseq > last_publish)
    published = cseq - last_publish < remembered ? published << (cseq - last_publish) : 0;
  last_publish = std::max(last_publish, cseq);
  if (last_publish - cseq >= remembered) return false;
  const uint64_t bit = uint64_t{1} << (last_publish - cseq);
  return (std::exchange(published, published | bit) & bit) == 0;
}

void follow_target(Dialog& dialog, Toward toward, const DialogTexts& texts, const proxy::LocalNode& node,
                   output::Sink& sink) {
  const bool to_caller = toward == Toward::caller;
  const sip::Uri next = to_caller ? role::next_uri(texts.caller_routes, texts.caller_contact)
                                  : role::next_uri(texts.callee_routes, texts.callee_contact);
  Flow& hop = to_caller ? dialog.caller_hop : dialog.callee_hop;
  routing::NameKey unknown;
  const Flow named = proxy::hop_in_dialog(next, hop, node, unknown);
  hop = to_caller ? by_listener_of(hop, named, node.listeners) : named;
  if (!to_caller) dialog.awaits_name = unknown.size() > 0;
  if (unknown.size() > 0) sink.want_name(unknown.view());
}

bool refresh_target(Dialog& dialog, Toward toward, const sip::Message& message, DialogTexts& texts,
                    const proxy::LocalNode& node, output::Sink& sink) {
  std::string_view& contact = toward == Toward::caller ? texts.caller_contact : texts.callee_contact;
  const std::string_view latest = role::remote_target_of(message);
  if (latest.empty() || latest == contact) return false;
  const sip::Uri before = proxy::with_maddr_as_host(sip::read_uri(contact));
  const sip::Uri after = proxy::with_maddr_as_host(sip::read_uri(latest));
  if (toward == Toward::callee) {
    texts.callee_contact_before = contact;
    dialog.refresh = {};
  }
  contact = latest;
  // The hop may be another than the Contact names, as for a user agent behind a NAT.
  const bool has_moved =
      before.host != after.host || before.port != after.port || before.transport() != after.transport();
  if (has_moved && (toward == Toward::caller || dialog.phase != Dialog::Phase::early))
    follow_target(dialog, toward, texts, node, sink);
  return true;
}

Dialogs::Dialogs(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
                 Subscriptions& watchers, size_t capacity)
    : node_(node),
      sink_(sink),
      counters_(counters),
      watchers_(watchers),
      seed_(node.tokens.digest({"dialogs"})),
      slots_(capacity),
      arena_(capacity * dialog_bytes_each),
      by_call_(capacity),
      expiry_(capacity) {}

Dialog* Dialogs::of_caller(uint64_t call, std::string_view caller) const {
  return find(
      call, [&](const Dialog& dialog) { return sip::tag_of(dialog.texts().caller) == sip::tag_of(caller); });
}

std::string_view Dialogs::store(const DialogTexts& texts) {
  tables::Packer packer;
  text_fields(packer, texts);
  return packer.bytes().empty() ? "" : arena_.store(packer.bytes());
}

Dialog* Dialogs::add(const DialogState& state, const DialogTexts& texts, TimePoint expires) {
  const std::string_view stored = slots_.used() < slots_.capacity() ? store(texts) : "";
  if (stored.empty()) {
    counters_.add(Counter::dialogs_refused);
    return nullptr;
  }
  Dialog& dialog = *slots_.take();
  static_cast<DialogState&>(dialog) = state;
  dialog.stored = stored;
  by_call_.insert(dialog, key_of(state.call));
  expiry_.schedule(dialog, dialog.expires = expires);
  return &dialog;
}

void Dialogs::rewrite(Dialog& dialog, const DialogTexts& texts) {
  tables::Packer packer;
  text_fields(packer, texts);
  if (!arena_.replace(dialog.stored, packer.bytes())) counters_.add(Counter::dialogs_refused);
}

void Dialogs::save(const Dialog& dialog, std::string_view bytes) {
  const uint64_t key = inet::mix(dialog.call + proxy::Tokens::call_of(sip::tag_of(dialog.texts().caller)));
  sink_.save({output::SavedState::Kind::dialog, key, dialog.call, dialog.expires, bytes});
}

void Dialogs::on_changed(Dialog& dialog, TimePoint expires) {
  expiry_.schedule(dialog, dialog.expires = expires);
  if (dialog.phase == Dialog::Phase::early) return;
  watchers_.wake(dialog.call);
  if (dialog.phase == Dialog::Phase::ended) return save(dialog, "");
  save(dialog);
}

void Dialogs::end(Dialog& dialog, TimePoint now) {
  dialog.phase = Dialog::Phase::ended;
  on_changed(dialog, now + (dialog.second.is_live ? longest_silence : proxy::transaction_timeout));
}

void Dialogs::save_again(size_t slot) {
  if (slots_[slot].phase == Dialog::Phase::confirmed) save(slots_[slot]);
}

void Dialogs::pack(const Dialog& dialog, tables::Packer& out) {
  state_fields(out, dialog);
  out(dialog.stored);
}

void Dialogs::save(const Dialog& dialog) {
  tables::Packer packer;
  pack(dialog, packer);
  save(dialog, packer.bytes());
}

Dialog* Dialogs::restore(std::string_view packed, Dialog::Phase phase, TimePoint expires) {
  DialogState state{.phase = phase};
  std::string_view stored;
  tables::Unpacker unpacker(packed);
  state_fields(unpacker, state);
  unpacker(stored);
  DialogTexts texts;
  tables::Unpacker of_texts(stored);
  text_fields(of_texts, texts);
  const routing::Listeners& listeners = node_.listeners;
  if (!unpacker.is_whole() || !of_texts.is_whole() || !listeners.can_carry(state.caller_hop) ||
      (phase != Dialog::Phase::early && !listeners.can_carry(state.callee_hop))) {
    counters_.add(Counter::state_not_restored);
    return nullptr;
  }
  if (phase == Dialog::Phase::confirmed && hung_up_.has(key_of(state.call))) return nullptr;
  const Dialog* known = of_caller(state.call, texts.caller);
  if (known != nullptr && known->phase == Dialog::Phase::confirmed) return nullptr;

  Dialog* dialog = add(state, texts, expires);
  if (dialog != nullptr && state.last_publish != 0) dialog->published = UINT64_MAX;
  if (dialog == nullptr || phase == Dialog::Phase::early) return dialog;
  erase_other_copies(*dialog);
  dialog->restored = true;
  if (std::exchange(dialog->number_reserved, false)) dialog->callee_cseq.take(32);
  return dialog;
}

void Dialogs::erase_other_copies(const Dialog& kept) {
  const auto is_other_copy = [&](const Dialog& dialog) {
    return &dialog != &kept && sip::tag_of(dialog.texts().caller) == sip::tag_of(kept.texts().caller);
  };
  while (Dialog* other = find(kept.call, is_other_copy)) erase(*other);
}

void Dialogs::erase(Dialog& dialog) {
  watchers_.wake(dialog.call);
  by_call_.erase(dialog);
  expiry_.cancel(dialog);
  arena_.release(dialog.stored);
  slots_.give_back(&dialog);
}

// RFC 4028 8.3: a proxy sends no BYE when a session expires.
void Dialogs::on_timer(TimePoint now) {
  for (int count = 0; count < 64; ++count) {
    Dialog* expired = expiry_.due(now);
    if (expired == nullptr) return;
    if (expired->phase == Dialog::Phase::confirmed) counters_.add(Counter::dialogs_expired);
    erase(*expired);
  }
}

}  // namespace sos::ecscf
