#include "dataplane/engine/failover/blame.h"

#include <utility>

namespace sos::failover {
namespace {

using routing::Health;
using routing::Member;

// A caller who hangs up sooner than this says nothing about the member.
constexpr Duration shortest_stall = std::chrono::seconds(3);

bool is_routed_invite(const Transaction& transaction) {
  return transaction.route != nullptr && transaction.is_invite();
}

// With the S-CSCF in between, we cannot tell who responded or failed.
bool tells_of_health(const Transaction& transaction, const Attempt& attempt) {
  return transaction.is_emergency() && !attempt.target.preloaded;
}

bool is_server_error(uint16_t status) { return status / 100 == 5 && status != 503; }

// True if the member that has taken the call seemed to say 503 when it was tried through `ibcf`.
bool ibcf_sent_own_responses(const Transaction& transaction, const Member* ibcf, const Target& taker) {
  return ibcf != nullptr && !are_same(ibcf, taker.ibcf) && transaction.any_attempt([&](const Attempt& a) {
    return a.timeline.final_status == 503 && are_same(a.target.ibcf, ibcf) &&
           have_same_destination(a.target, taker);
  });
}

void credit(Attempt& attempt, uint16_t status, TimePoint now) {
  const bool is_first = !std::exchange(attempt.credited, true);
  for (const Member* member : {attempt.target.ibcf, attempt.target.member}) {
    if (member == nullptr) continue;
    if (status / 100 == 2 || attempt.target.redirect_server) member->state->unproven().clear();
    if (!is_first) continue;
    member->state->proven().clear();
    member->state->report(&Health::call_answered, now);
  }
}

}  // namespace

void Blame::on_start(const Transaction& transaction, Attempt& attempt, TimePoint now) {
  if (!is_routed_invite(transaction) || !transaction.is_emergency()) return;
  for (const Member* member : {attempt.target.ibcf, attempt.target.member}) {
    if (member == nullptr) continue;
    member->state->count_call(now, member->config->max_calls_per_s);
    if (member->state->health().on_trial == 0) continue;
    member->state->report(&Health::trial_started, now);
    attempt.trial = true;
  }
}

void Blame::on_miss(const Transaction& transaction, Attempt& attempt) {
  if (is_routed_invite(transaction) && !attempt.target.preloaded) attempt.missed = true;
}

void Blame::on_response(const Transaction& transaction, Attempt& attempt, uint16_t status, TimePoint now) {
  if (!is_routed_invite(transaction)) return;
  if (status >= 300 && status != 503 && transaction.is_repeat_after_5xx(attempt)) return;
  attempt.missed = status / 100 == 5 && !attempt.target.preloaded;
  const bool takes_it = status < (attempt.target.redirect_server ? 400 : 300);
  for (Attempt* other = transaction.latest; takes_it && other != nullptr; other = other->earlier) {
    if (other->missed && tells_of_health(transaction, *other))
      convict(transaction, *other, attempt.target, now);
  }
  // A 482 says only that the call has been there before.
  if (!tells_of_health(transaction, attempt) || status == 482) return;
  if (is_server_error(status)) suspect(transaction, attempt, now);
  if (!attempt.missed) credit(attempt, status, now);
}

void Blame::on_abandoned(const Transaction& transaction, TimePoint now) {
  if (!is_routed_invite(transaction) || transaction.race.merged) return;
  const auto is_heard = [](const Attempt& a) { return a.client.has_response() && !a.target.redirect_server; };
  Attempt* stalled = transaction.find_attempt(is_heard);
  if (stalled == nullptr || !stalled->is_live() || stalled->timeline.progress != 0 ||
      now - stalled->started < shortest_stall)
    return;
  // If another member could do no better, the cause probably lies behind them both.
  if (transaction.any_attempt([&](const Attempt& a) { return &a != stalled && is_heard(a); })) return;
  on_miss(transaction, *stalled);
  if (tells_of_health(transaction, *stalled)) suspect(transaction, *stalled, now);
}

// Silence counts against the IBCF, if there is one, and a response against the member behind it, unless that
// was the IBCF's own. One request counts only once against an IBCF.
void Blame::convict(const Transaction& transaction, Attempt& attempt, const Target& taker, TimePoint now) {
  if (std::exchange(attempt.blamed, true) || is_server_error(attempt.timeline.final_status)) return;
  const Target& target = attempt.target;
  const bool was_heard = attempt.client.has_response();
  const bool ibcf_responded = ibcf_sent_own_responses(transaction, target.ibcf, taker);
  const bool is_ibcfs_fault = target.ibcf != nullptr && (!was_heard || ibcf_responded);
  // One that is down may be so for its own 503s, and does not come up by a further one.
  if (target.ibcf != nullptr && !is_ibcfs_fault && target.ibcf->state->health().down == 0)
    target.ibcf->state->report(&Health::call_answered, now);
  for (Attempt* other = transaction.latest; is_ibcfs_fault && other != nullptr; other = other->earlier) {
    if (other->missed && are_same(other->target.ibcf, target.ibcf) &&
        (ibcf_responded || !other->client.has_response()))
      other->blamed = true;
  }
  const Member* guilty = is_ibcfs_fault ? target.ibcf : target.member;
  if (guilty == nullptr || are_same(guilty, taker.member) || are_same(guilty, taker.ibcf)) return;
  if (!was_heard || guilty->state->proven().add(caller_of(transaction)) > 0)
    guilty->state->report(&Health::call_missed, now);
}

void Blame::suspect(const Transaction& transaction, const Attempt& attempt, TimePoint now) {
  const Member* member = attempt.target.member;
  if (member == nullptr) return;
  const int callers = member->state->unproven().add(caller_of(transaction));
  if (callers < Health::misses_to_go_down && member->state->health().down == 0) return;
  for (int miss = 0; miss < Health::misses_to_go_down; ++miss)
    member->state->report(&Health::call_missed, now);
}

uint64_t Blame::caller_of(const Transaction& transaction) {
  request_.parse(transaction.request.message());
  return transaction.user->caller_of(transaction.origin, request_);
}

}  // namespace sos::failover
