// The P-CSCF's table of emergency calls, test calls and callbacks. One worker owns each table.
//
// A call does not depend on its entry: without one, the token in its Route still routes it. The entry adds
// what a token cannot hold, since that is written once: where the phone is now, each dialog's remote target,
// and whether the call has ended.
#pragma once

#include "dataplane/base/counters.h"
#include "dataplane/base/tables/hash_index.h"
#include "dataplane/base/tables/packing.h"
#include "dataplane/base/tables/recent_keys.h"
#include "dataplane/base/tables/slab.h"
#include "dataplane/base/tables/text_arena.h"
#include "dataplane/base/tables/timer_heap.h"
#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/pcscf/device.h"
#include "dataplane/engine/pcscf/legs.h"
#include "dataplane/engine/proxy/local_node.h"
#include "dataplane/engine/role/dialog_routes.h"

namespace sos::pcscf {

struct CallState {
  enum class Phase : uint8_t { early, answered, ended };

  Phase phase = Phase::early;
  bool emergency = false;
  bool external = false;       // the far end is outside our network
  bool has_member = false;     // a member has responded above 100, so `member` is set
  bool is_gone = false;        // `phone` is a connection that has closed
  bool is_registered = false;  // `registered` is set
  uint64_t call = 0;           // the Call-ID's digest
  uint64_t transaction = 0;    // of its INVITE
  uint64_t callee_tag = 0;     // a digest of the To tag in its first 2xx
  Flow origin;                 // where its INVITE came from, as in its token; the address chooses the worker
  Flow phone;                  // where requests for the phone go
  Flow registered;             // the flow of the phone's latest registration
  Flow member;                 // the next hop in the core
  // What a registration of the same phone is known by; see Binding. Each may be 0.
  uint64_t user = 0, contact = 0, sent_by = 0;
  Device device;
};

// The latest BYE that has ended a dialog of a call.
struct EndingBye {
  uint64_t transaction = 0;  // 0 once it has been accepted
  // It is the far end's, and has had no response. A request from the phone may yet show it the way.
  bool may_be_missed = false;

  bool was_answered = false;  // its dialog was, and so was no early one
  uint64_t far_tag = 0;
};

struct Call : CallState {
  TimePoint expires;
  TimePoint register_requested;  // when the REGISTER came that set `registered`
  EndingBye bye;
  role::AckWatch acks;
  uint64_t refresh = 0;     // the far end's request that gave a leg its target, and may yet be refused
  bool has_failed = false;  // its INVITE has had a failure; it stays `early`, since a late 2xx may follow
  bool has_changed_address = false;  // in this process; it may be back at its first
  bool lacks_legs = false;           // a dialog may exist that legs() does not know

  Legs legs() const { return Legs(packed_legs); }
  bool has_legs() const { return !packed_legs.empty(); }
  // Whether a BYE has ended the dialog with that tag, and no other is answered. A 2xx may cross that BYE.
  bool is_hung_up_in(uint64_t far_tag) const;

  // Only Calls uses these.
  std::string_view packed_legs;
  tables::HashLink<Call> by_call;
  tables::TwoWayLink<Call> by_address;  // that of `phone`; not once it has ended
  uint32_t heap_position = tables::not_scheduled;
};

class Calls {
 public:
  Calls(const proxy::LocalNode& node, output::Sink& sink, Counters& counters, size_t capacity);

  // Each INVITE has an entry of its own, even if it shares its Call-ID: it may be a second copy, a fork, or a
  // new attempt. In a full table it takes the place of the entry which would expire first.
  Call& add(const CallState& state, TimePoint expires);
  // Starts loading what add() will need.
  void prefetch(uint64_t call, const inet::Address& home) const;
  // Call after each change: it sets the timer, and saves a call for a restart once it is answered.
  void on_changed(Call& call, TimePoint expires);
  // Then call on_changed().
  void set_phone(Call& call, const Flow& phone);
  // Adds or replaces one of its legs, whose views may point into the call's own. Then call on_changed().
  void put_leg(Call& call, const Leg& leg);
  // The entry stays, so that the call's token cannot be used again. It is the first to go from a full table.
  void end(Call& call, TimePoint now);
  // For a call whose BYE was refused, or that a second PSAP has answered. Then call on_changed().
  void revive(Call& call);
  void erase(Call& call);

  // The entry of that INVITE.
  Call* of_invite(uint64_t call, const inet::Address& home, uint64_t transaction) const;
  // The entry that knows the dialog with that tag of the far end.
  Call* with_dialog(uint64_t call, const inet::Address& home, uint64_t far_tag) const;
  // The entry whose EndingBye is that transaction.
  Call* with_bye(uint64_t call, const inet::Address& home, uint64_t transaction) const;
  // The entry that a message in a dialog belongs to. Of several with its Call-ID, that is the one which knows
  // the far end's tag, else the one that has got furthest.
  Call* find(const proxy::Incoming& message, const inet::Address& home) const;
  // The same, among those that have this token.
  Call* find(const proxy::Incoming& message, const proxy::RouteToken& token) const;
  // Visits the calls whose phone is at that address now, and which have not ended. Behind a gateway with very
  // many, only the newest.
  template <class Visit>
  void for_each_at(const inet::Address& address, Visit visit) const {
    by_address_.for_each(address.hash(seed_), 256, visit);
  }

  static void pack(const Call& call, tables::Packer& out);
  // Adds the call that pack() wrote. Returns null if it cannot be read, or has an entry that is as far on.
  Call* restore(std::string_view packed, TimePoint expires);
  // For a BYE in a call that has no entry. A long restore must not bring that call back as a live one.
  void note_hang_up(uint64_t call, const inet::Address& home) { hung_up_.add(key_of(call, home)); }
  void save_again(size_t slot) {
    if (slots_[slot].phase != Call::Phase::early) save(slots_[slot]);
  }

  void on_timer(TimePoint now);
  TimePoint next_deadline() const { return expiry_.next_deadline(); }
  size_t size() const { return slots_.used(); }
  size_t live_count() const { return size() - ended_count_; }
  size_t capacity() const { return slots_.capacity(); }
  void prefault_memory() const { arena_.prefault_memory(); }

 private:
  uint64_t key_of(uint64_t call, const inet::Address& home) const {
    return home.hash(inet::mix(call ^ seed_));
  }
  // Takes room from calls that have ended, if need be. Returns nothing if there is none.
  std::string_view store(std::string_view text, const Call& owner);
  template <class Rank>
  Call* best(uint64_t call, const inet::Address& home, Rank rank) const;
  // Returns true if dialogs that may go on have lost their entry.
  bool limit_namesakes(uint64_t key);
  void evict(Call& call);
  void free(Call& call);
  void save(const Call& call);
  void save(const Call& call, std::string_view bytes);

  const proxy::LocalNode& node_;
  output::Sink& sink_;
  Counters& counters_;
  const uint64_t seed_;
  tables::Slab<Call> slots_;
  tables::TextArena arena_;
  tables::HashIndex<Call, &Call::by_call> by_call_;
  tables::HashIndex<Call, &Call::by_address> by_address_;
  tables::TimerHeap<Call> expiry_;
  size_t ended_count_ = 0;
  tables::RecentKeys hung_up_;
};

}  // namespace sos::pcscf
