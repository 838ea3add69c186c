// What the E-CSCF saves of each call (TS 24.229 5.11.2 step 9). One worker owns each table.
#pragma once

#include "dataplane/base/counters.h"
#include "dataplane/base/tables/hash_index.h"
#include "dataplane/base/tables/packing.h"
#include "dataplane/base/tables/recent_keys.h"
#include "dataplane/base/tables/slab.h"
#include "dataplane/base/tables/text_arena.h"
#include "dataplane/base/tables/timer_heap.h"
#include "dataplane/engine/ecscf/subscriptions.h"
#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/proxy/local_node.h"
#include "dataplane/engine/role/dialog_routes.h"

namespace sos::ecscf {

// A confirmed dialog without a session timer is forgotten after this much silence.
constexpr Duration longest_silence = std::chrono::hours(12);

enum class Toward : uint8_t { caller, callee };

// `hop`, but through the listener of `known` if that can carry it. A caller knows us by the listener that it
// called.
inline Flow by_listener_of(const Flow& known, const Flow& hop, const routing::Listeners& listeners) {
  const Flow same{hop.remote, known.listener, hop.transport};
  return listeners.can_carry(same) ? same : hop;
}

// Each request that we put into a dialog takes a CSeq number that the PSAP knows nothing of. So the PSAP's
// later requests are numbered higher on their way to the phone, and the responses lower on their way back.
struct Renumbering {
  uint32_t next = 0;  // of the PSAP's numbers, the first that it has not used
  uint32_t from = 0;  // those from here on get `shift`,
  uint32_t shift = 0;
  uint32_t earlier = 0;  // and those before it this

  uint32_t toward_phone(uint32_t number) const { return number + (number >= from ? shift : earlier); }
  uint32_t toward_psap(uint32_t number) const { return number - (number >= from + shift ? shift : earlier); }
  // Skips `step` numbers, and returns the last of them.
  uint32_t take(uint32_t step) {
    if (from != next) earlier = shift;
    from = next;
    shift += next + shift == 0 ? step + 1 : step;
    return next + shift - 1;
  }
};

struct DialogTexts {
  std::string_view call_id;
  std::string_view caller, callee;  // From and To, with their tags
  std::string_view caller_contact, callee_contact;
  std::string_view caller_routes, callee_routes;  // as a Route header's value
  std::string_view charging_vector, charging_addresses;
  std::string_view number;                 // the emergency number that the caller is shown
  std::string_view callee_contact_before;  // see role::SavedRoute
};

struct DialogState {
  enum class Phase : uint8_t { early, confirmed, ended };

  Phase phase = Phase::early;
  bool emergency = false;
  bool callee_is_psap = false;
  uint64_t call = 0;
  Flow caller_hop, callee_hop;
  uint32_t caller_cseq = 0;
  Renumbering callee_cseq;

  // RFC 4028, for the latest request that could refresh the session.
  uint32_t asked_session_s = 0;
  bool asker_has_timers = false;
  bool has_session_timer = false;

  // TS 24.229 5.11.5
  bool phone_tells_location = false;
  bool psap_takes_location = false;
  bool location_requested = false;  // and not yet published
  bool number_reserved = false;     // an INFO is about to be sent, so a restart must take it as sent
  uint32_t last_publish = 0;
};

// A second PSAP has answered the same INVITE. Its dialog is routed by its token and seal. We note
// whether it goes on, since an LRF must not be told that the call has ended while it does.
struct SecondAnswer {
  uint64_t callee = 0;  // a digest of its tag; 0 if there is none
  bool is_live = false;
  Flow hop;  // where its 2xx came from, for requests that have no token
};

// A request of the PSAP that has changed its remote target, and may yet be refused (RFC 6141 4).
struct OpenRefresh {
  uint64_t transaction = 0;
  Flow hop_before;
};

struct Dialog : DialogState {
  DialogTexts texts() const;
  // Two PSAPs may both answer one INVITE, and the entry is then the first one's. `callee` is the From or To
  // value that has the PSAP's tag.
  bool is_with(std::string_view callee) const;

  // Returns false if a PUBLISH with this CSeq number has passed before. They may pass out of order.
  bool note_publish(uint32_t cseq);

  uint64_t transaction = 0;  // of the request that began it
  uint64_t published = 0;    // bit n is set if the PUBLISH with the number last_publish - n has passed
  std::optional<routing::AreaNumber> area;  // that of its route
  Flow other_hop;  // the member that took the INVITE, or the route set's hop while that member is tried
  role::AckWatch acks;
  bool rings_through_member = false;  // a PRACK did not arrive along the route set
  OpenRefresh refresh;
  uint64_t bye = 0;          // the transaction of the BYE that has ended it, until that is accepted
  bool awaits_name = false;  // `callee_hop` stands in until DNS has answered
  SecondAnswer second;
  bool restored = false;  // so the CSeq numbers may be a little behind
  TimePoint expires;

  // Only Dialogs uses these.
  std::string_view stored;
  tables::HashLink<Dialog> by_call;
  uint32_t heap_position = tables::not_scheduled;
};

// Sets the hop toward one end to the first of its routes in `texts`, else to its Contact.
void follow_target(Dialog& dialog, Toward toward, const DialogTexts& texts, const proxy::LocalNode& node,
                   output::Sink& sink);

// Takes the remote target from a message of that end. Returns true if `texts` has changed.
bool refresh_target(Dialog& dialog, Toward toward, const sip::Message& message, DialogTexts& texts,
                    const proxy::LocalNode& node, output::Sink& sink);

class Dialogs {
 public:
  Dialogs(const proxy::LocalNode& node, output::Sink& sink, Counters& counters, Subscriptions& watchers,
          size_t capacity);

  // Null, and counted, if there is no room.
  Dialog* add(const DialogState& state, const DialogTexts& texts, TimePoint expires);
  // `texts` may point into the dialog's own. If there is no room, the old ones stay.
  void rewrite(Dialog& dialog, const DialogTexts& texts);
  // Call after each change: it sets the timer, saves a confirmed dialog for a restart, and wakes its
  // watchers.
  void on_changed(Dialog& dialog, TimePoint expires);
  void wake_watchers(const Dialog& dialog) { watchers_.wake(dialog.call); }
  // It stays for the repeats of the BYE, and for its response.
  void end(Dialog& dialog, TimePoint now);
  void erase(Dialog& dialog);
  void save_again(size_t slot);
  static void pack(const Dialog& dialog, tables::Packer& out);
  // Adds the dialog that pack() wrote. Returns null if it cannot be read, or its call is confirmed already.
  Dialog* restore(std::string_view packed, Dialog::Phase phase, TimePoint expires);
  // For a BYE in a call that has no entry. A long restore must not bring that call back as a live one.
  void note_hang_up(uint64_t call) { hung_up_.add(key_of(call)); }
  // Two copies of one INVITE may both reach us, and each has an early dialog. Only the answered one is kept.
  void erase_other_copies(const Dialog& kept);

  // The newest dialog of that call for which `wanted` is true.
  template <class Wanted>
  Dialog* find(uint64_t call, Wanted wanted) const {
    return by_call_.find_if(key_of(call), wanted);
  }
  // `caller` is the From or To value that has the caller's tag. Null if there is no such dialog.
  Dialog* of_caller(uint64_t call, std::string_view caller) const;
  // The early dialog that this transaction began; null if there is none.
  Dialog* early(uint64_t call, uint64_t transaction) const {
    return find(call, [&](const Dialog& dialog) {
      return dialog.transaction == transaction && dialog.phase == Dialog::Phase::early;
    });
  }
  void prefetch(uint64_t call) const { by_call_.prefetch(key_of(call)); }

  void on_timer(TimePoint now);
  TimePoint next_deadline() const { return expiry_.next_deadline(); }
  size_t size() const { return slots_.used(); }
  size_t capacity() const { return slots_.capacity(); }
  size_t memory_used() const { return arena_.used(); }
  void prefault_memory() const { arena_.prefault_memory(); }

 private:
  uint64_t key_of(uint64_t call) const { return inet::mix(call ^ seed_); }
  std::string_view store(const DialogTexts& texts);
  void save(const Dialog& dialog);
  void save(const Dialog& dialog, std::string_view bytes);

  const proxy::LocalNode& node_;
  output::Sink& sink_;
  Counters& counters_;
  Subscriptions& watchers_;
  const uint64_t seed_;
  tables::Slab<Dialog> slots_;
  tables::TextArena arena_;
  tables::HashIndex<Dialog, &Dialog::by_call> by_call_;
  tables::TimerHeap<Dialog> expiry_;
  tables::RecentKeys hung_up_;
};

}  // namespace sos::ecscf
