// The P-CSCF's sessions at the PCRF, one for each emergency call and callback. One worker owns each table.
//
// It stands beside the table of calls, for two reasons. A session must outlive its call until the PCRF has
// confirmed its end. And a live call that a full table of calls has dropped must keep its bearer.
#pragma once

#include "dataplane/base/counters.h"
#include "dataplane/base/tables/hash_index.h"
#include "dataplane/base/tables/slab.h"
#include "dataplane/base/tables/text_arena.h"
#include "dataplane/base/tables/timer_heap.h"
#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/pcscf/offer_answer.h"
#include "dataplane/engine/proxy/local_node.h"

namespace sos::pcscf {

struct SessionTexts {
  std::string_view handle, service, icid;  // see output::PolicyRequest
  output::NetworkIdentity identity;
  MediaTexts media;
  // The call's dialog, for the BYEs after an abort.
  std::string_view call_id;
  std::string_view phone_party, far_party;  // From and To, with their tags
  std::string_view other_far_party;         // of a second fork that has answered, and that the phone may keep
  std::string_view phone_contact;
};

struct SessionState {
  enum class Presence : uint8_t { absent, possible, present };  // at the PCRF
  enum class Phase : uint8_t { early, answered, ending };       // of its call

  uint64_t number = 0;       // see output::SessionId
  uint64_t call = 0;         // the Call-ID's digest
  uint64_t transaction = 0;  // of the INVITE
  TimePoint received;        // when that came
  inet::Address home;        // the address that the call began at, which chooses the worker
  inet::Address phone;       // the address that the session is for
  output::PolicyInterface interface = output::PolicyInterface::rx;
  Presence presence = Presence::absent;
  Phase phase = Phase::early;
  bool is_callback = false;
  bool wants_identities = false;
  bool was_open = false;
  bool follows_open_one = false;  // it has replaced a session of its call that was open
  bool has_record = false;        // not that of a callback, nor one whose call has moved to another session

  bool may_have_copies = false;  // more than one server may have opened it
  // A surplus session is one that a second server has opened for the same SessionId. Its entry has no call,
  // and lasts until it is closed.
  uint32_t surplus = 0;  // 0 for any other; else it tells the entry from the others of that SessionId
  uint64_t surplus_affinity = 0;

  OfferAnswer media;
  uint32_t phone_cseq = 0, far_cseq = 0;
  uint64_t bye = 0;           // the transaction of a BYE that has ended the call, and may yet be refused
  uint64_t cell_carrier = 0;  // the transaction of the request that has taken the network's cell to the core

  output::SessionReport::Bearer bearer = output::SessionReport::Bearer::unknown;
  uint8_t step_count = 0;
  std::array<output::TimedStep, output::most_timed_steps> steps{};
};

struct Session : SessionState {
  SessionTexts texts() const;
  output::SessionId id() const;
  uint64_t key() const { return number + surplus; }
  // Earlier failures no longer delay the next request.
  void end_pause(TimePoint now) {
    failures = 0;
    if (!asked) next_try = now;
  }

  TimePoint expires;  // when its call is taken to have ended unseen

  bool must_ask = false;                             // even if its media has no news
  bool holds_invite = false;                         // the INVITE waits for the caller's number and cell
  std::optional<output::PolicyRequest::Kind> asked;  // the request that awaits its answer
  uint32_t serial = 0;
  uint8_t failures = 0;  // of requests in a row
  TimePoint next_try;    // or, while a request is asked, when it counts as unanswered

  // Only Sessions uses these.
  std::string_view stored;
  tables::HashLink<Session> by_number;
  tables::HashLink<Session> by_call;  // not once it is ending
  uint32_t heap_position = tables::not_scheduled;
};

class Sessions {
 public:
  Sessions(const proxy::LocalNode& node, output::Sink& sink, Counters& counters, size_t capacity);

  // Null, and counted, if there is no room.
  Session* add(const SessionState& state, const SessionTexts& texts, TimePoint expires);
  // `texts` may point into the session's own. Returns false, and the old ones stay, if there is no room.
  bool rewrite(Session& session, const SessionTexts& texts);
  void erase(Session& session);

  Session* find(const output::SessionId& id, uint32_t surplus = 0) const {
    return by_number_.find(id.number + surplus);
  }
  // These two find only sessions whose call goes on. Each INVITE has its own, as in the table of calls.
  Session* of_invite(uint64_t call, const inet::Address& home, uint64_t transaction) const;
  // For a call that has no entry there: an answered one, else the newest.
  Session* of_call(uint64_t call, const inet::Address& home) const;
  Session* with_bye(uint64_t call, const inet::Address& home, uint64_t transaction) const;
  void set_ending(Session& session);

  void schedule(Session& session, TimePoint when) { timers_.schedule(session, when); }
  Session* due(TimePoint now) const { return timers_.due(now); }
  TimePoint next_deadline() const { return timers_.next_deadline(); }

  void save(const Session& session);
  void save_again(size_t slot) {
    if (!slots_[slot].stored.empty()) save(slots_[slot]);
  }
  // Null if it cannot be read, or is there already.
  Session* restore(const output::SavedState& saved);

  size_t size() const { return slots_.used(); }
  size_t capacity() const { return slots_.capacity(); }
  void prefault_memory() const { arena_.prefault_memory(); }

 private:
  uint64_t key_of(uint64_t call, const inet::Address& home) const {
    return home.hash(inet::mix(call ^ seed_));
  }
  void save(const Session& session, std::string_view bytes);

  output::Sink& sink_;
  Counters& counters_;
  const uint64_t seed_;
  tables::Slab<Session> slots_;
  tables::TextArena arena_;
  tables::HashIndex<Session, &Session::by_number> by_number_;
  tables::HashIndex<Session, &Session::by_call> by_call_;
  tables::TimerHeap<Session> timers_;
};

}  // namespace sos::pcscf
