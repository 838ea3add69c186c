#include "dataplane/engine/ecscf/subscriptions.h"

#include "dataplane/base/tables/packing.h"
#include "parsers/sip/name_address.h"

namespace sos::ecscf {
namespace {

constexpr size_t bytes_each = 512;  // on average

// The calls are restored in the same few moments, but in no particular order.
constexpr Duration look_after_restart = std::chrono::seconds(2);

// These two are a stored format. A later release may append fields, which this one then ignores.
template <class Archive, class Texts>
void subscription_text_fields(Archive& archive, Texts& t) {
  archive(t.call_id, t.subscriber, t.notifier, t.target, t.routes, t.event_id, t.watched_call_id,
          t.caller_tag, t.callee_tag);
}

template <class Archive, class State>
void subscription_fields(Archive& archive, State& s) {
  archive(s.call, s.hop, s.their_cseq, s.notifies, s.told, s.stored);
}

}  // namespace

SubscriptionTexts Subscription::texts() const {
  SubscriptionTexts texts;
  tables::Unpacker unpacker(stored);
  subscription_text_fields(unpacker, texts);
  return texts;
}

Subscriptions::Subscriptions(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
                             size_t capacity)
    : node_(node),
      sink_(sink),
      counters_(counters),
      seed_(node.tokens.digest({"subscriptions"})),
      slots_(capacity),
      arena_(capacity * bytes_each),
      by_call_(capacity),
      timers_(capacity) {}

bool Subscriptions::has_room(uint64_t call) const {
  size_t count = 0;
  for (const Subscription* each = by_call_.find(key_of(call)); each != nullptr; each = by_call_.next(*each))
    ++count;
  return size() < capacity() && count < most_for_a_call;
}

std::string_view Subscriptions::store(const SubscriptionTexts& texts) {
  tables::Packer packer;
  subscription_text_fields(packer, texts);
  return packer.bytes().empty() ? "" : arena_.store(packer.bytes());
}

Subscription* Subscriptions::add(const SubscriptionState& state, const SubscriptionTexts& texts,
                                 TimePoint expires) {
  const std::string_view stored = has_room(state.call) ? store(texts) : "";
  if (stored.empty()) return nullptr;
  Subscription& subscription = *slots_.take();
  static_cast<SubscriptionState&>(subscription) = state;
  subscription.stored = stored;
  by_call_.insert(subscription, key_of(state.call));
  timers_.schedule(subscription, subscription.expires = expires);
  return &subscription;
}

void Subscriptions::rewrite(Subscription& subscription, const SubscriptionTexts& texts) {
  std::string_view stored = store(texts);
  if (stored.empty()) return;
  std::swap(subscription.stored, stored);
  arena_.release(stored);
}

void Subscriptions::on_changed(Subscription& subscription, TimePoint next) {
  timers_.schedule(subscription, next);
  save(subscription, true);
}

void Subscriptions::erase(Subscription& subscription) {
  save(subscription, false);
  by_call_.erase(subscription);
  timers_.cancel(subscription);
  arena_.release(subscription.stored);
  slots_.give_back(&subscription);
}

void Subscriptions::wake(uint64_t call) {
  if (size() == 0) return;
  for (Subscription* each = by_call_.find(key_of(call)); each != nullptr; each = by_call_.next(*each))
    timers_.schedule(*each, TimePoint{});
}

Subscription* Subscriptions::find(uint64_t call, std::string_view call_id,
                                  std::string_view subscriber) const {
  for (Subscription* each = by_call_.find(key_of(call)); each != nullptr; each = by_call_.next(*each)) {
    const SubscriptionTexts texts = each->texts();
    if (texts.call_id == call_id && sip::tag_of(texts.subscriber) == sip::tag_of(subscriber)) return each;
  }
  return nullptr;
}

void Subscriptions::save(const Subscription& subscription, bool alive) {
  const SubscriptionTexts texts = subscription.texts();
  tables::Packer packer;
  if (alive) subscription_fields(packer, subscription);
  const uint64_t key =
      node_.tokens.digest({proxy::bytes_of(subscription.call), texts.call_id, sip::tag_of(texts.subscriber)});
  sink_.save(
      {output::SavedState::Kind::subscription, key, subscription.call, subscription.expires, packer.bytes()});
}

void Subscriptions::save_again(size_t slot) {
  if (!slots_[slot].stored.empty()) save(slots_[slot], true);
}

void Subscriptions::restore(const output::SavedState& state, TimePoint started) {
  Subscription saved;
  tables::Unpacker unpacker(state.bytes);
  subscription_fields(unpacker, saved);
  const SubscriptionTexts texts = saved.texts();
  if (find(saved.call, texts.call_id, texts.subscriber) != nullptr) return;
  const bool fits = unpacker.is_whole() && saved.told <= Subscription::Told::terminated &&
                    node_.listeners.can_carry(saved.hop);
  Subscription* added = fits ? add(saved, texts, state.expires) : nullptr;
  if (added == nullptr) return counters_.add(Counter::state_not_restored);
  ++added->notifies;  // the state file may have missed the last one
  timers_.schedule(*added, std::min(state.expires, started + look_after_restart));
}

}  // namespace sos::ecscf
