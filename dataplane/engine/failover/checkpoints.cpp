#include "dataplane/engine/failover/checkpoints.h"

#include <algorithm>
#include <utility>

#include "dataplane/engine/failover/client_side.h"

namespace sos::failover {
namespace {

using routing::Member;
using ServerState = proxy::ServerTransaction::State;

constexpr uint8_t no_attempt = 0xFF;

// These three structs are the stored format, byte for byte. A change needs a new version in
// pending_store.cpp, and a reader for this one.

// The part `request`. The route's service, its area's name, and then StoredRequest::bytes follow.
struct SavedRequest {
  uint64_t transaction, call;
  TimePoint received_at;
  Flow source, reply_to, dialog_hop;
  uint16_t reply_port;
  uint32_t line_size, unrecorded_size, role_text_size, routes_size;
  uint8_t user, marks, is_invite, record_route, located_by, located_document;
  std::array<uint8_t, 6> unused;
};

// The part `progress`. Its attempts follow, the newest first.
struct SavedProgress {
  TimePoint saved_at, search_started, attempt_deadline, give_up_deadline, ring_deadline, lookup_deadline;
  Duration elapsed;
  Flow reply_to;
  uint16_t held_status, status;
  uint8_t race_state, server_state, result, current, lookup_position, merged, late_answer, attempts,
      withholds_trying, unused;
  EarlyDialogs early_dialogs;
};

struct SavedAttempt {
  uint64_t member, ibcf;  // their ids; 0 for none
  TimePoint started;
  output::Timeline timeline;
  Flow flow;
  uint8_t number, referral, client_state;
  uint8_t preloaded, external, redirect_server, over_tcp, outrun, missed, blamed;
  uint8_t member_takes_probes, ibcf_takes_probes, garbled, ibcf_carries_probes;
};

template <class Enum>
constexpr uint8_t byte(Enum value) {
  return static_cast<uint8_t>(value);
}

// Such times can be added and subtracted without overflow.
bool are_plausible(std::initializer_list<TimePoint> times) {
  return std::ranges::all_of(times, [](TimePoint time) {
    return time >= TimePoint{} && time.time_since_epoch() < Duration::max() / 4;
  });
}

uint64_t id_of(const Member* member) { return member != nullptr ? member->id : 0; }

uint8_t takes_probes(const Member* member) {
  return member != nullptr ? byte(member->state->health().takes_probes) : 0;
}

uint8_t ibcf_carries_probes(const Transaction& transaction, const Attempt& attempt) {
  const routing::PathState* path = attempt.target.ibcf != nullptr ? transaction.path_of(attempt) : nullptr;
  return byte(path != nullptr && path->carries_probes());
}

// A new process has had no answer to a probe yet. If the member has died meanwhile it never will, and so
// would not know that its silence means anything.
void recall_probes(const Transaction& transaction, const Target& target, const SavedAttempt& saved) {
  if (target.ibcf != nullptr && saved.ibcf_takes_probes != 0)
    target.ibcf->state->report(&routing::Health::probe_recalled, saved.started);
  if (target.member == nullptr || saved.member_takes_probes == 0) return;
  target.member->state->report(&routing::Health::probe_recalled, saved.started);
  routing::PathState* path = transaction.snapshot->path_state(*target.member, target.ibcf);
  if (path != nullptr && !path->carries_probes() && (saved.ibcf == 0 || saved.ibcf_carries_probes != 0))
    path->on_response();
}

const Member* find_member(const Transaction& transaction, uint64_t id) {
  const routing::Route* route = transaction.route;
  if (route == nullptr || id == 0) return nullptr;
  for (const routing::Pool* pool :
       {route->pool, route->fallback, route->lrf, route->via, transaction.snapshot->bgcf_pool()}) {
    if (pool == nullptr) continue;
    const auto found = std::ranges::find(pool->members, id, &Member::id);
    if (found != pool->members.end()) return &*found;
  }
  return nullptr;
}

// A member may repeat its failure, and then needs our ACK again. If it is a proxy, a 2xx may even follow.
bool has_failed_attempt(const Transaction& transaction) {
  return transaction.any_attempt([](const Attempt& attempt) {
    return attempt.client.state() == proxy::ClientTransaction::State::completed;
  });
}

}  // namespace

void Checkpoints::after_event(Transaction& transaction, TimePoint now) {
  // The stored request is also what a CANCEL, the ACK of a failure, or the record of a late answer is built
  // from.
  const auto may_need_request = [&](const Attempt& attempt) {
    if (transaction.is_invite()) return attempt.client.state() != proxy::ClientTransaction::State::accepted;
    return transaction.marks().new_call && transaction.race.state == RaceState::given_up &&
           !attempt.client.has_final_response();
  };
  if (!transaction.is_pending() && !transaction.any_attempt(may_need_request)) table_.strip(transaction);
  save(transaction, now);
  table_.reschedule(transaction, now);
}

void Checkpoints::save(Transaction& transaction, TimePoint now) {
  if (transaction.checkpoint.probation_end() <= now) transaction.checkpoint.restarts = {};
  if (!transaction.checkpoint.wanted || !store_.is_on()) return;
  if (transaction.is_settled() && (!has_failed_attempt(transaction) || store_.is_half_full()))
    return drop(transaction);
  if (write(transaction, now)) return;
  drop(transaction);  // an outdated checkpoint could restart a call that has ended
  counters_.add(Counter::pending_not_saved);
}

void Checkpoints::drop(Transaction& transaction) {
  if (transaction.checkpoint.slot != Checkpoint::no_slot) store_.free(transaction.checkpoint.slot);
  transaction.checkpoint = {};
}

bool Checkpoints::write(Transaction& transaction, TimePoint now) {
  Checkpoint& checkpoint = transaction.checkpoint;
  if (checkpoint.slot == Checkpoint::no_slot && !write_request(transaction)) return false;
  const uint32_t slot = checkpoint.slot;

  store_.set_restarts(slot, checkpoint.restarts);

  if (transaction.race.state == RaceState::answered) {
    store_.update(slot, Part::role, "");  // from now on the state file has the call, and is more recent
  } else if (std::exchange(checkpoint.role_changed, false)) {
    packer_.clear();
    transaction.user->save_pending(transaction.origin, packer_);
    // A role that has nothing more to say keeps what it saved before.
    if (!packer_.bytes().empty() && !store_.update(slot, Part::role, packer_.bytes())) return false;
  }

  const RaceProgress& race = transaction.race;
  // The process may end before a 180 has left, and the member before it has repeated that.
  const bool has_only_tried = transaction.is_pending() && race.state != RaceState::ringing;
  if (!store_.update(slot, Part::referrals, transaction.lookup.referrals) ||
      !store_.update(slot, Part::held_response, race.held_response) ||
      !store_.update(slot, Part::last_response, has_only_tried ? "" : transaction.last_response))
    return false;

  uint8_t attempts = 0;
  for (const Attempt* attempt = transaction.latest; attempt != nullptr; attempt = attempt->earlier)
    ++attempts;
  packer_.clear();
  packer_(SavedProgress{now,
                        race.search_started,
                        race.attempt_deadline,
                        race.give_up_deadline,
                        race.ring_deadline,
                        transaction.lookup.deadline,
                        race.elapsed,
                        transaction.reply_to,
                        race.held_status,
                        race.status,
                        byte(race.state),
                        byte(transaction.server.state()),
                        byte(race.result),
                        race.current != nullptr ? race.current->target.attempt : no_attempt,
                        transaction.lookup.position,
                        byte(race.merged),
                        byte(race.late_answer),
                        attempts,
                        byte(transaction.withholds_trying),
                        0,
                        transaction.early_dialogs});
  for (const Attempt* attempt = transaction.latest; attempt != nullptr; attempt = attempt->earlier) {
    const Target& target = attempt->target;
    packer_(SavedAttempt{id_of(target.member), id_of(target.ibcf), attempt->started, attempt->timeline,
                         target.flow, target.attempt, target.referral, attempt->client.saved_state(),
                         byte(target.preloaded), byte(target.external), byte(target.redirect_server),
                         byte(attempt->over_tcp), byte(attempt->outrun), byte(attempt->missed),
                         byte(attempt->blamed), takes_probes(target.member), takes_probes(target.ibcf),
                         byte(attempt->garbled), ibcf_carries_probes(transaction, *attempt)});
  }
  return !packer_.bytes().empty() && store_.put(slot, Part::progress, packer_.bytes());
}

bool Checkpoints::write_request(Transaction& transaction) {
  const Origin& origin = transaction.origin;
  const TransactionUser::Owner owner = transaction.user->owner_of(origin);
  const std::optional<uint32_t> slot = store_.take(owner.home);
  if (!slot) return false;
  transaction.checkpoint.slot = *slot;

  const StoredRequest& request = transaction.request;
  const routing::Route* route = transaction.route;
  packer_.clear();
  packer_(SavedRequest{origin.transaction,
                       origin.call,
                       transaction.received_at,
                       origin.source,
                       origin.reply_to,
                       origin.own.dialog_hop,
                       transaction.reply_port,
                       request.line_size,
                       request.unrecorded_size,
                       request.role_text_size,
                       request.routes_size,
                       owner.user,
                       origin.own.marks.bits(),
                       byte(transaction.is_invite()),
                       byte(origin.own.record_route),
                       byte(origin.own.located.source),
                       origin.own.located.document,
                       {}},
          route != nullptr ? route->service : std::string_view(),
          route != nullptr ? transaction.snapshot->area_name(*route) : std::string_view());
  return store_.put(*slot, Part::request, packer_.bytes(), request.bytes);
}

Checkpoints::Loaded Checkpoints::load(const EarlierStore::Parts& parts,
                                      std::span<TransactionUser* const> users) {
  const auto part = [&](Part which) { return parts[static_cast<size_t>(which)]; };
  SavedRequest saved{};
  std::string_view service;
  std::string_view area;
  tables::Unpacker unpacker(part(Part::request));
  unpacker(saved, service, area);
  const std::string_view bytes = unpacker.rest();
  const size_t other_sizes =
      size_t{saved.line_size} + saved.unrecorded_size + saved.role_text_size + saved.routes_size;
  if (!unpacker.is_whole() || !are_plausible({saved.received_at}) || saved.user >= users.size() ||
      (!bytes.empty() && other_sizes > bytes.size()) ||
      saved.located_by > byte(output::Located::Source::lost) || !node_.listeners.can_carry(saved.source) ||
      !node_.listeners.can_carry(saved.reply_to) || table_.find(saved.transaction) != nullptr)
    return {};

  const OwnHeaders own{
      .marks = proxy::Marks::from_bits(saved.marks),
      .record_route = saved.record_route != 0,
      .located = {static_cast<output::Located::Source>(saved.located_by), saved.located_document},
      .dialog_hop = saved.dialog_hop};
  Loaded loaded{table_.create({saved.source, saved.reply_to, saved.transaction, saved.call, own})};
  if (loaded.transaction == nullptr) return {};
  Transaction& transaction = *loaded.transaction;
  transaction.user = users[saved.user];
  transaction.received_at = saved.received_at;
  transaction.reply_port = saved.reply_port;
  transaction.server = proxy::ServerTransaction(saved.is_invite != 0);
  transaction.checkpoint.wanted = true;
  if (!bytes.empty()) {
    transaction.request = {"", saved.line_size, saved.unrecorded_size, saved.role_text_size,
                           saved.routes_size};
    transaction.snapshot = node_.snapshot;
  }
  if (transaction.snapshot != nullptr) {
    transaction.snapshot->pin(node_.worker);
    transaction.route = find_route(*transaction.snapshot, service, area);
  }
  const bool is_whole =
      table_.store(transaction, transaction.request.bytes, bytes) &&
      read_progress(transaction, part(Part::progress), loaded.saved_at) &&
      table_.store(transaction, transaction.lookup.referrals, part(Part::referrals)) &&
      table_.store(transaction, transaction.race.held_response, part(Part::held_response)) &&
      table_.store(transaction, transaction.last_response, part(Part::last_response));
  if (!is_whole) {
    table_.destroy(transaction);
    return {};
  }

  return loaded;
}

bool Checkpoints::read_progress(Transaction& transaction, std::string_view bytes, TimePoint& saved_at) {
  SavedProgress saved{};
  tables::Unpacker unpacker(bytes);
  unpacker(saved);
  if (!unpacker.is_whole() ||
      !are_plausible({saved.search_started, saved.ring_deadline, saved.lookup_deadline}) ||
      saved.race_state >= race_state_count || saved.race_state == byte(RaceState::relaying) ||
      saved.server_state > byte(ServerState::accepted) ||
      saved.result > byte(output::Outcome::Result::cancelled) || !node_.listeners.can_carry(saved.reply_to) ||
      unpacker.rest().size() != saved.attempts * sizeof(SavedAttempt))
    return false;
  for (size_t older = saved.attempts; older-- > 0;) {
    tables::Unpacker attempt(unpacker.rest().substr(older * sizeof(SavedAttempt)));
    if (!read_attempt(transaction, attempt)) return false;
  }

  saved_at = saved.saved_at;
  transaction.reply_to = saved.reply_to;
  transaction.withholds_trying = saved.withholds_trying != 0;
  transaction.early_dialogs = saved.early_dialogs;
  transaction.server =
      proxy::ServerTransaction(transaction.is_invite(), static_cast<ServerState>(saved.server_state));
  transaction.lookup = {.deadline = saved.lookup_deadline, .position = saved.lookup_position};
  transaction.race = {.state = static_cast<RaceState>(saved.race_state),
                      .merged = saved.merged != 0,
                      .late_answer = saved.late_answer != 0,
                      .current = transaction.find_attempt(
                          [&](const Attempt& a) { return a.target.attempt == saved.current; }),
                      .search_started = saved.search_started,
                      .attempt_deadline = saved.attempt_deadline,
                      .give_up_deadline = saved.give_up_deadline,
                      .ring_deadline = saved.ring_deadline,
                      .held_status = saved.held_status,
                      .result = static_cast<output::Outcome::Result>(saved.result),
                      .status = saved.status,
                      .elapsed = saved.elapsed};
  if (transaction.race.state == RaceState::ringing && transaction.race.current == nullptr) return false;
  return !transaction.request.bytes.empty() || (!transaction.is_pending() && saved.attempts == 0);
}

bool Checkpoints::read_attempt(Transaction& transaction, tables::Unpacker& unpacker) {
  SavedAttempt saved{};
  unpacker(saved);
  Attempt* attempt = are_plausible({saved.started}) && node_.listeners.can_carry(saved.flow)
                         ? table_.add_attempt(transaction)
                         : nullptr;
  if (attempt == nullptr) return false;
  attempt->target = {.flow = saved.flow,
                     .attempt = saved.number,
                     .preloaded = saved.preloaded != 0,
                     .external = saved.external != 0,
                     .redirect_server = saved.redirect_server != 0,
                     .referral = saved.referral,
                     .ibcf = find_member(transaction, saved.ibcf),
                     .member = find_member(transaction, saved.member)};
  recall_probes(transaction, attempt->target, saved);
  attempt->over_tcp = saved.over_tcp != 0;
  attempt->outrun = saved.outrun != 0;
  attempt->missed = saved.missed != 0;
  attempt->blamed = saved.blamed != 0;
  attempt->garbled = saved.garbled != 0;
  attempt->started = saved.started;
  attempt->timeline = saved.timeline;
  attempt->client = new_client_transaction(transaction);
  return attempt->client.restore(saved.client_state);
}

}  // namespace sos::failover
