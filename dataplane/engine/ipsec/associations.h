// One worker's security associations, through their life (TS 33.203 7.4, TS 24.229 5.2.2.2).
//
// Temporary ones have room of their own, in two queues, so a storm of challenges pushes out neither an
// established association nor that of an emergency registration.
#pragma once

#include "dataplane/base/counters.h"
#include "dataplane/base/tables/slab.h"
#include "dataplane/engine/ipsec/association.h"
#include "dataplane/engine/ipsec/offer.h"
#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/proxy/local_node.h"
#include "dataplane/engine/proxy/timers.h"

namespace sos::ipsec {

class Associations {
 public:
  static constexpr Duration temporary_life = std::chrono::minutes(4);  // reg-await-auth
  static constexpr Duration overlap = proxy::transaction_timeout;
  static constexpr size_t most_for_an_address = 8;

  // Without a listener that has IPsec, it takes next to no memory.
  Associations(const proxy::LocalNode& node, output::Sink& sink, Counters& counters, size_t registrations);

  // For a challenge to a REGISTER that came on `flow`. Null if the phone has too many.
  Association* add_temporary(const Flow& flow, const Offer& offer, const Keying& keying, uint64_t transaction,
                             TimePoint now);
  // The core has accepted the answer. False if there is no room.
  bool establish(Association& association, TimePoint now);
  // `registered_until` is in the past once there is no registration.
  void follow_registration(Association& association, TimePoint registered_until, TimePoint now);
  // A packet has passed its check.
  void on_heard(Association& association, TimePoint now);
  // It ends then at the latest, unless a call needs it for longer.
  void end_at(Association& association, TimePoint end);
  void erase(Association& association);

  // A call keeps the associations that it uses. `call` is the Call-ID's digest.
  void on_call_begun(Association& association, TimePoint now);
  void on_call_answered(Association& association, uint64_t call, TimePoint now);
  void on_call_ended(const Flow& flow, uint64_t call, TimePoint now);

  // The newest of a phone's that `wanted` picks.
  template <class Wanted>
  Association* find(const inet::Address& phone, uint8_t listener, Wanted wanted) const {
    Association* newest = nullptr;
    for_each_of(phone, listener, [&](Association& each) {
      if (wanted(each) && (newest == nullptr || each.created > newest->created)) newest = &each;
    });
    return newest;
  }
  // The one that a flow belongs to; none if it is unprotected.
  Association* find(const Flow& flow) const;
  // The association on which to send a new request to the phone that once used `flow`. A temporary one is
  // returned only for an emergency.
  Association* toward(const Flow& flow, bool emergency, TimePoint now) const;

  void save_again(size_t slot);
  // `started` is no earlier than the death of the process that saved it.
  void restore(const output::SavedState& state, TimePoint started);

  void on_timer(TimePoint now);
  TimePoint next_deadline() const { return timers_.next_deadline(); }
  size_t size() const { return slots_.used(); }
  size_t capacity() const { return slots_.capacity(); }

 private:
  struct Queue {
    std::vector<Association*> places;  // null where one has left
    size_t next = 0;

    size_t take_turn() { return std::exchange(next, (next + 1) % places.size()); }
  };

  // `visit` may erase the one that it is given.
  template <class Visit>
  void for_each_of(const inet::Address& phone, uint8_t listener, Visit visit) const {
    for (Association* next = by_phone_.find(phone.hash(seed_)); next != nullptr;) {
      Association& each = *std::exchange(next, by_phone_.next(*next));
      if (each.phone == phone && each.listener == listener) visit(each);
    }
  }
  uint8_t free_slot(const Flow& flow, uint16_t server_port) const;
  bool drop_least_needed(const Flow& flow, std::optional<uint16_t> server_port);
  bool make_room(bool sos);
  Association& insert(const Association& association);
  void leave_queue(const Association& association);
  void disconnect(const Association& ended);
  void take_into_use(Association& association, TimePoint now);
  // Call after each change: it sets the timer, and saves the association for a restart.
  void on_changed(Association& association);
  void save_soon(Association& association, TimePoint now);
  void save(const Association& association, bool alive);

  const proxy::LocalNode& node_;
  output::Sink& sink_;
  Counters& counters_;
  const uint64_t seed_;
  const size_t most_established_;
  std::array<Queue, 2> temporary_;  // normal, and sos
  tables::Slab<Association> slots_;
  tables::HashIndex<Association, &Association::by_phone> by_phone_;
  tables::TimerHeap<Association> timers_;
  std::array<size_t, 2> established_{};  // normal, and sos
  size_t eviction_cursor_ = 0;
};

}  // namespace sos::ipsec
