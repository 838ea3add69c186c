// All state of one proxied request: its server transaction, a client transaction for each attempt, and the
// race between those. RFC 3261 16 calls this a response context.
#pragma once

#include "dataplane/base/tables/hash_index.h"
#include "dataplane/base/tables/timer_heap.h"
#include "dataplane/engine/failover/early_dialogs.h"
#include "dataplane/engine/failover/forwarding.h"
#include "dataplane/engine/failover/pending_store.h"
#include "dataplane/engine/failover/race_table.h"
#include "dataplane/engine/failover/selection.h"
#include "dataplane/engine/proxy/client_transaction.h"
#include "dataplane/engine/proxy/server_transaction.h"
#include "dataplane/engine/routing/snapshot.h"

namespace sos::failover {

class TransactionUser;

// True if both lead to the same member or referral, through whichever IBCF.
inline bool have_same_destination(const Target& one, const Target& other) {
  return one.referral == other.referral && are_same(one.member, other.member);
}

// One branch: the copy of the request that went to one target.
struct Attempt {
  Target target;
  proxy::ClientTransaction client;
  bool over_tcp = false;      // it is large, and took the open connection to a UDP member (RFC 3261 18.1.1)
  bool trial = false;         // its member is down, and this call tests whether it has recovered
  bool outrun = false;        // we cancelled it, or its first copy, only because another attempt rang first
  bool missed = false;        // it was silent, stalled after 100, could not be reached, or said 5xx
  bool blamed = false;        // that has been weighed against its member's health
  bool credited = false;      // it has counted in its member's favour
  bool repeated = false;      // its INVITE was sent again while it rang, and it has not rung since
  uint8_t reminders = 0;      // how often that was done since `heard`
  bool garbled = false;       // its final response has come, but could not be used
  TimePoint heard;            // its latest response; unset after a restart or a lost connection
  TimePoint heard_in_dialog;  // the latest sign that its early dialog goes on; unset after a restart
  TimePoint udp_deadline = never;  // when it is sent again by UDP, if TCP has stayed silent
  TimePoint started;
  output::Timeline timeline;
  // Set once the transaction has taken a newer snapshot. `target` points into this one, which stays pinned.
  const routing::Snapshot* old_snapshot = nullptr;
  const routing::Route* old_route = nullptr;
  Attempt* earlier = nullptr;

  // The flow that its messages really take.
  Flow flow() const {
    return over_tcp ? Flow{target.flow.remote, target.flow.listener, Transport::tcp} : target.flow;
  }
  // Microseconds since it was sent, for the timeline. It is never 0.
  uint32_t age(TimePoint now) const {
    return std::max(1U, static_cast<uint32_t>((now - started) / std::chrono::microseconds(1)));
  }
  bool was_heard() const { return client.has_response() || garbled; }
  // True while it may still answer, and we still want it to.
  bool is_live() const {
    return !client.has_final_response() && !client.is_cancelled() && !client.has_transport_error();
  }
};

// Only the Race writes this.
struct RaceProgress {
  RaceState state = RaceState::given_up;
  bool merged = false;         // a 482 has shown that a live attempt has reached a PSAP
  bool late_answer = false;    // the 2xx came after the caller had been sent a failure
  Attempt* current = nullptr;  // the attempt whose turn it is; null while we wait for a directory or for DNS
  TimePoint search_started;
  TimePoint attempt_deadline = never;  // the end of the current attempt's turn
  TimePoint give_up_deadline = never;
  TimePoint ring_deadline;  // Timer C, while ringing
  // The best failure so far, as it would go to the caller. It is held while another attempt may still answer.
  uint16_t held_status = 0;
  std::string_view held_response;  // in the table's arena; empty if there was no room
  // What the record says, once the caller has had a failure.
  output::Outcome::Result result{};
  uint16_t status = 0;
  Duration elapsed{};
  const char* why = "";
};

// Only Checkpoints writes this.
struct Checkpoint {
  static constexpr uint32_t no_slot = UINT32_MAX;

  uint32_t slot = no_slot;  // in the PendingStore
  bool wanted = false;
  bool role_changed = true;  // so the role's part must be saved again
  Restarts restarts;
  TimePoint resumed_at;

  // A process that has lived this long with a request was not killed by it.
  TimePoint probation_end() const { return restarts.all != 0 ? resumed_at + std::chrono::seconds(2) : never; }
};

// Only the TargetSource writes this.
struct Lookup {
  TimePoint deadline;          // unset if the route needs no lookup
  std::string_view referrals;  // the targets that it named, in the table's arena
  uint8_t position = 0;        // the referral whose turn it is, counted from 1; 0 until the lookup has ended

  bool is_pending() const { return deadline != TimePoint{} && position == 0; }
};

// The request with the role's edits but without our own headers, followed by two texts that those are made
// of.
struct StoredRequest {
  std::string_view bytes;  // in the table's arena
  uint32_t line_size = 0;
  uint32_t unrecorded_size = 0;  // of the body, if the call record does not need that
  uint32_t role_text_size = 0;
  uint32_t routes_size = 0;

  std::string_view message() const { return bytes.substr(0, bytes.size() - role_text_size - routes_size); }
  std::string_view role_text() const { return bytes.substr(message().size(), role_text_size); }
  // Forwarding::hop_routes, as the value of one Route header.
  std::string_view routes() const { return bytes.substr(bytes.size() - routes_size); }
};

struct Transaction {
  Origin origin;
  TransactionUser* user = nullptr;
  TimePoint received_at;

  proxy::ServerTransaction server;
  Flow reply_to;                   // unlike origin.reply_to, it follows a retransmission onto another flow
  uint16_t reply_port = 0;         // to reconnect to the request's sender,
  uint16_t reconnect_port = 0;     // and to a phone that is its target
  std::string_view last_response;  // in the table's arena
  EarlyDialogs early_dialogs;
  bool withholds_trying = false;  // our 100 waits until a member has responded
  // It was resumed before our 100 had left, so its phone may since have gone to another node. It does nothing
  // until the phone or a member is heard from.
  bool is_asleep = false;

  StoredRequest request;
  // Pinned while the request is stored, since the route and the attempts' members point into it.
  const routing::Snapshot* snapshot = nullptr;
  const routing::Route* route = nullptr;  // null if the request has one fixed next hop
  Attempt* latest = nullptr;
  RaceProgress race;
  Lookup lookup;
  Checkpoint checkpoint;

  // Only the TransactionTable uses these.
  tables::HashLink<Transaction> by_key;
  tables::TwoWayLink<Transaction> by_call;
  bool is_in_by_call = false;
  bool is_in_unconfirmed = false;
  uint32_t heap_position = tables::not_scheduled;
  uint32_t charged = 0;
  uint16_t source = 0;
  TimePoint linger_until = never;
  Transaction* older = nullptr;
  Transaction* newer = nullptr;

  proxy::Marks marks() const { return origin.own.marks; }
  bool is_emergency() const { return marks().emergency; }
  bool is_invite() const { return server.is_invite(); }
  // True until the sender has had its final response.
  bool is_pending() const { return race.state < RaceState::unconfirmed; }
  // True once the sender has shown that it got its final response. Only the sender of an INVITE does so.
  bool is_acknowledged() const {
    return is_invite() && (race.state == RaceState::answered ||
                           server.state() == proxy::ServerTransaction::State::confirmed);
  }
  Selection selection(TimePoint now) const { return {origin.call, now, is_invite() && is_emergency()}; }
  // The pool whose timers and failover_on apply to `target`. Only for a request with a route.
  const config::Pool& pool_of(const Target& target) const {
    return *(target.member != nullptr ? target.member->pool : route->pool)->config;
  }
  const routing::Snapshot& snapshot_of(const Attempt& attempt) const {
    return *(attempt.old_snapshot != nullptr ? attempt.old_snapshot : snapshot);
  }
  // The probes' path that this attempt took. Null if it has no member, or that path is not probed.
  const routing::PathState* path_of(const Attempt& attempt) const {
    const Target& target = attempt.target;
    return target.member != nullptr ? snapshot_of(attempt).path_state(*target.member, target.ibcf) : nullptr;
  }
  // The timers for the request as a whole. Only for a request with a route.
  const config::Timers& timers() const {
    return route->timers != nullptr ? *route->timers : route->pool->config->timers;
  }

  // The newest attempt for which `wanted` is true; null if there is none.
  template <class Wanted>
  Attempt* find_attempt(Wanted wanted) const {
    Attempt* found = latest;
    while (found != nullptr && !wanted(*found)) found = found->earlier;
    return found;
  }
  template <class Wanted>
  bool any_attempt(Wanted wanted) const {
    return find_attempt(wanted) != nullptr;
  }
  // True if `attempt` has not rung, and began after another to its member had got a 5xx. If
  // that 5xx was the member's, then the member may refuse the repeat with any status, such as 482 or 500, and
  // that tells nothing new.
  bool is_repeat_after_5xx(const Attempt& attempt) const {
    return attempt.target.ibcf != nullptr && attempt.timeline.progress == 0 &&
           any_attempt([&](const Attempt& other) {
             return other.target.attempt < attempt.target.attempt && other.timeline.final_status / 100 == 5 &&
                    other.timeline.ended <= other.age(attempt.started) &&
                    have_same_destination(other.target, attempt.target);
           });
  }
  bool has_live_attempt() const {
    return any_attempt([](const Attempt& attempt) { return attempt.is_live(); });
  }
  bool may_yet_be_answered() const {
    return is_invite() && any_attempt([](const Attempt& attempt) {
             return !attempt.client.has_final_response() && !attempt.client.has_transport_error();
           });
  }
  // The caller has its final response, and every attempt has ended.
  bool is_settled() const { return is_acknowledged() && !may_yet_be_answered(); }

  TimePoint deadline() const {
    if (is_asleep) return never;
    TimePoint next = std::min(
        {race.attempt_deadline, race.give_up_deadline, server.deadline(), checkpoint.probation_end()});
    for (const Attempt* each = latest; each != nullptr; each = each->earlier)
      next = std::min({next, each->client.deadline(), each->udp_deadline});
    return next;
  }
};

}  // namespace sos::failover
