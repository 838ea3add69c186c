// The subscriptions of LRFs to the dialogs of calls (TS 24.229 5.11.4). One worker owns each table, and a
// subscription lives with the call that it watches.
#pragma once

#include "dataplane/base/counters.h"
#include "dataplane/base/tables/hash_index.h"
#include "dataplane/base/tables/slab.h"
#include "dataplane/base/tables/text_arena.h"
#include "dataplane/base/tables/timer_heap.h"
#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/proxy/local_node.h"

namespace sos::ecscf {

struct SubscriptionTexts {
  // The subscription's own dialog.
  std::string_view call_id;
  std::string_view subscriber, notifier;  // From and To of the SUBSCRIBE, with their tags
  std::string_view target, routes;
  std::string_view event_id;  // the `id` parameter of Event, which each NOTIFY repeats
  // The call that it watches. They stay for the last NOTIFY, when that call's entry may be gone.
  std::string_view watched_call_id, caller_tag, callee_tag;
};

struct SubscriptionState {
  // RFC 4235 3.7.1. We keep no early dialogs, so a ringing call is proceeding.
  enum class Told : uint8_t { nothing, proceeding, confirmed, terminated };

  uint64_t call = 0;  // the digest of the watched Call-ID
  Flow hop;
  uint32_t their_cseq = 0;
  uint32_t notifies = 0;  // sent so far; the next has this version, and a CSeq that is one higher
  Told told = Told::nothing;
};

struct Subscription : SubscriptionState {
  SubscriptionTexts texts() const;

  TimePoint expires;

  // Only Subscriptions uses these.
  std::string_view stored;
  tables::HashLink<Subscription> by_call;
  uint32_t heap_position = tables::not_scheduled;
};

class Subscriptions {
 public:
  static constexpr size_t most_for_a_call = 4;

  Subscriptions(const proxy::LocalNode& node, output::Sink& sink, Counters& counters, size_t capacity);

  bool has_room(uint64_t call) const;
  // Null if there is no room.
  Subscription* add(const SubscriptionState& state, const SubscriptionTexts& texts, TimePoint expires);
  // `texts` may point into the subscription's own. If there is no room, the old ones stay.
  void rewrite(Subscription& subscription, const SubscriptionTexts& texts);
  // Call after each change: it saves the subscription for a restart, and makes it due at `next`.
  void on_changed(Subscription& subscription, TimePoint next);
  void erase(Subscription& subscription);
  // Makes the subscriptions to that call due at once.
  void wake(uint64_t call);

  // `subscriber` is the From of a SUBSCRIBE. Null if there is no such subscription.
  Subscription* find(uint64_t call, std::string_view call_id, std::string_view subscriber) const;
  Subscription* due(TimePoint now) { return timers_.due(now); }
  TimePoint next_deadline() const { return timers_.next_deadline(); }

  void save_again(size_t slot);
  void restore(const output::SavedState& state, TimePoint started);

  size_t size() const { return slots_.used(); }
  size_t capacity() const { return slots_.capacity(); }
  void prefault_memory() const { arena_.prefault_memory(); }

 private:
  uint64_t key_of(uint64_t call) const { return inet::mix(call ^ seed_); }
  std::string_view store(const SubscriptionTexts& texts);
  void save(const Subscription& subscription, bool alive);

  const proxy::LocalNode& node_;
  output::Sink& sink_;
  Counters& counters_;
  const uint64_t seed_;
  tables::Slab<Subscription> slots_;
  tables::TextArena arena_;
  tables::HashIndex<Subscription, &Subscription::by_call> by_call_;
  tables::TimerHeap<Subscription> timers_;
};

}  // namespace sos::ecscf
