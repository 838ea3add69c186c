#include "dataplane/engine/failover/race.h"

#include "dataplane/engine/failover/blame.h"
#include "dataplane/engine/failover/deadlines.h"
#include "dataplane/engine/failover/outcome_of.h"
#include "dataplane/engine/output/report.h"

namespace sos::failover {
namespace {

constexpr Duration timer_c = config::Timers{}.ring;  // for a request without a route, and so without a pool

// RFC 4320 4.2
bool is_forbidden_timeout(const Transaction& transaction, const Relayed& relayed) {
  return relayed.status() == 408 && !transaction.is_invite();
}

}  // namespace

void Race::start(Transaction& transaction, const Forwarding& forwarding, TimePoint now) {
  if (transaction.route != nullptr) {
    begin_search(transaction, now);
    return follow(transaction, transaction.user->targets().first(transaction, forwarding, now), now);
  }
  transaction.race.state = RaceState::relaying;
  if (!start_attempt(transaction, {.flow = forwarding.hop.value_or(Flow{}), .preloaded = true}, now))
    end_by_responding(transaction, {513, "Message Too Large"}, now);
}

void Race::handle(Transaction& transaction, const Input& input) {
  using Action = RaceAction;
  RaceProgress& race = transaction.race;
  const TimePoint now = input.now;
  switch (action_for(race.state, input.event)) {
    case Action::ignore: return;
    case Action::start_timer_c: race.attempt_deadline = now + timer_c; return;
    case Action::relay_progress: return relay_progress(transaction, *input.relayed);
    case Action::relay_failure: return relay_failure(transaction, *input.relayed);
    case Action::report_timeout: return report_timeout(transaction, now);
    case Action::report_transport_error: return report_transport_error(transaction, *input.attempt, now);
    case Action::await_redirect:
      if (input.attempt == race.current) race.attempt_deadline = transaction.lookup.deadline;
      return;
    case Action::follow_redirect: return follow_redirect(transaction, *input.attempt, *input.relayed);
    case Action::follow_lookup_result: return follow_lookup_result(transaction, input.referrals, now);
    case Action::await_progress:
      if (input.attempt == race.current)
        race.attempt_deadline = now + progress_timeout(transaction, *input.attempt, now);
      return;
    case Action::replace_failed_attempt: return replace_failed_attempt(transaction, *input.attempt, now);
    case Action::replace_slow_attempt: return replace_slow_attempt(transaction, now);
    case Action::reconsider_wait: return reconsider_wait(transaction, now);
    case Action::ring: return ring(transaction, *input.attempt, *input.relayed);
    case Action::check_ringing: return check_ringing(transaction, now);
    case Action::answer: return end_by_relaying(transaction, *input.relayed);
    case Action::relay_late_answer: return relay_late_answer(transaction, *input.relayed);
    case Action::refuse: return refuse(transaction, *input.relayed);
    case Action::give_up: return give_up(transaction, now, "no member took the call in time");
    case Action::redirect_for_bearer: return give_up(transaction, now, "its bearer was refused", true);
    case Action::cancel_attempts: return cancel_attempts(transaction, now);
    case Action::finish_cancelling: return finish_cancelling(transaction, *input.relayed);
    case Action::terminate: return terminate(transaction, now);
  }
}

void Race::relay_progress(Transaction& transaction, const Relayed& relayed) {
  transaction.race.attempt_deadline = relayed.response.now + timer_c;
  server_.relay(transaction, relayed);
}

void Race::relay_failure(Transaction& transaction, const Relayed& relayed) {
  if (is_forbidden_timeout(transaction, relayed)) return end_in_silence(transaction, relayed.response.now);
  end_by_relaying(transaction, relayed);
}

// Timer B, C or F.
void Race::report_timeout(Transaction& transaction, TimePoint now) {
  if (!transaction.is_invite()) return end_in_silence(transaction, now);
  end_by_responding(transaction, {408, "Request Timeout"}, now);
}

// RFC 3261 16.9, RFC 5626 5.3
void Race::report_transport_error(Transaction& transaction, const Attempt& attempt, TimePoint now) {
  const bool to_phone = node_.side(attempt.target.flow) == Side::access;
  end_by_responding(transaction,
                    to_phone ? proxy::Reply{430, "Flow Failed"} : proxy::Reply{500, "Next Hop Unreachable"},
                    now);
}

void Race::follow_redirect(Transaction& transaction, const Attempt& attempt, const Relayed& relayed) {
  const TimePoint now = relayed.response.now;
  if (transaction.user->targets().take_redirect(transaction, relayed.response.message, table_))
    return try_next(transaction, now);
  replace_failed_attempt(transaction, attempt, now);
}

void Race::follow_lookup_result(Transaction& transaction, std::string_view referrals, TimePoint now) {
  transaction.user->targets().take_referrals(transaction, referrals, table_);
  try_next(transaction, now);
}

// If an earlier attempt fails, its successor has been started already.
void Race::replace_failed_attempt(Transaction& transaction, const Attempt& attempt, TimePoint now) {
  if (&attempt == transaction.race.current) try_next(transaction, now);
}

// The slow attempt is not cancelled, since it may yet be the first to answer.
void Race::replace_slow_attempt(Transaction& transaction, TimePoint now) {
  if (transaction.race.current != nullptr && transaction.is_invite()) blame(*transaction.race.current, now);
  try_next(transaction, now);
}

void Race::reconsider_wait(Transaction& transaction, TimePoint now) {
  transaction.race.give_up_deadline = give_up_deadline(transaction, now);
  if (transaction.race.give_up_deadline <= now) give_up(transaction, now, "no member was left to try");
}

// The first attempt to respond above 100 wins the race.
void Race::ring(Transaction& transaction, Attempt& attempt, const Relayed& relayed) {
  RaceProgress& race = transaction.race;
  const TimePoint now = relayed.response.now;
  race.state = RaceState::ringing;
  race.current = &attempt;
  race.ring_deadline = now + transaction.pool_of(attempt.target).timers.ring;
  race.attempt_deadline = next_ringing_check(transaction, attempt, now);
  race.give_up_deadline = never;
  server_.relay(transaction, relayed);
  cancel_all_but(transaction, &attempt, now);
}

void Race::check_ringing(Transaction& transaction, TimePoint now) {
  Attempt& attempt = *transaction.race.current;
  transaction.race.attempt_deadline = next_ringing_check(transaction, attempt, now);
  if (transaction.race.attempt_deadline > now) return;
  client_.cancel(transaction, attempt, now);
  try_next(transaction, now);
}

// Every 2xx to an INVITE is relayed (RFC 3261 16.7 step 5), whether it is a copy or comes from another
// attempt.
void Race::relay_late_answer(Transaction& transaction, const Relayed& relayed) {
  if (!transaction.is_invite()) return;
  if (transaction.race.state == RaceState::given_up && transaction.is_emergency())
    counters_.add(Counter::emergency_late_answers);
  transaction.race.state = RaceState::answered;
  server_.relay(transaction, relayed);
}

// A failure that is no reason to fail over, such as 486. A phone that sent a URN knows what to do with it.
// One that dialled a number may take it for the end of an ordinary call, and so is redirected.
void Race::refuse(Transaction& transaction, const Relayed& relayed) {
  if (transaction.marks().dialled || is_forbidden_timeout(transaction, relayed)) {
    return give_up(transaction, relayed.response.now,
                   "a member refused it, and the phone may not know that it is an emergency");
  }
  end_by_relaying(transaction, relayed);
}

// RFC 3261 16.10. The 487 should come from downstream; we send our own only if downstream stays silent.
void Race::cancel_attempts(Transaction& transaction, TimePoint now) {
  RaceProgress& race = transaction.race;
  if (race.current == nullptr) return terminate(transaction, now);
  race.state = RaceState::cancelling;
  cancel_all_but(transaction, nullptr, now);
  race.attempt_deadline = never;
  race.give_up_deadline = now + (transaction.route != nullptr ? Duration(transaction.timers().give_up)
                                                              : proxy::transaction_timeout);
}

void Race::finish_cancelling(Transaction& transaction, const Relayed& relayed) {
  const auto may_answer = [](const Attempt& attempt) {
    return attempt.client.state() == proxy::ClientTransaction::State::proceeding;
  };
  if (transaction.any_attempt(may_answer)) return;  // its 200 could still cross our CANCEL
  if (transaction.route == nullptr || relayed.status() == 487) return end_by_relaying(transaction, relayed);
  terminate(transaction, relayed.response.now);
}

void Race::terminate(Transaction& transaction, TimePoint now) {
  transaction.race.state = RaceState::cancelling;  // so that it is recorded as cancelled
  end_by_responding(transaction, {487, "Request Terminated"}, now);
}

void Race::begin_search(Transaction& transaction, TimePoint now) {
  transaction.race.state = RaceState::searching;
  transaction.race.search_started = now;
  transaction.race.give_up_deadline = now + transaction.timers().setup;
}

void Race::try_next(Transaction& transaction, TimePoint now) {
  if (transaction.race.state == RaceState::ringing)
    begin_search(transaction, now);  // it rang, and then failed
  follow(transaction, transaction.user->targets().next(transaction, now), now);
}

void Race::follow(Transaction& transaction, TargetSource::Next next, TimePoint now) {
  RaceProgress& race = transaction.race;
  for (;; next = transaction.user->targets().after_unsendable(transaction, now)) {
    if (race.state == RaceState::looking_up && !next.is_lookup) {
      cancel_all_but(transaction, nullptr, now);
      race.current = nullptr;
    }
    race.state = next.is_lookup ? RaceState::looking_up : RaceState::searching;
    if (!next.target) break;
    if (!start_attempt(transaction, *next.target, now)) continue;
    race.attempt_deadline = std::min(race.attempt_deadline, next.until);
    return;
  }
  race.attempt_deadline = next.until;
  if (next.until != never) {
    race.current = nullptr;
  } else {
    race.state = RaceState::exhausted;
    reconsider_wait(transaction, now);
  }
}

bool Race::start_attempt(Transaction& transaction, const Target& target, TimePoint now) {
  Attempt* attempt = table_.add_attempt(transaction);
  if (attempt == nullptr) return false;
  attempt->target = target;
  if (!client_.start(transaction, *attempt, now)) return false;
  transaction.race.current = attempt;
  transaction.race.attempt_deadline = now + proxy::transaction_timeout;
  if (transaction.route == nullptr) return true;

  const config::Timers& timers = transaction.pool_of(target).timers;
  transaction.race.attempt_deadline = now + (transaction.is_invite() ? timers.answer : timers.message);
  if (transaction.is_invite()) count_attempt(*attempt, now);
  // Following a redirect server's answer is not a failover.
  const bool is_first_referral =
      target.referral != 0 && attempt->earlier != nullptr && attempt->earlier->target.referral == 0;
  if (target.attempt > 0 && !is_first_referral && transaction.is_emergency())
    counters_.add(Counter::emergency_failovers);
  return true;
}

void Race::cancel_all_but(Transaction& transaction, const Attempt* spared, TimePoint now) {
  for (Attempt* attempt = transaction.latest; attempt != nullptr; attempt = attempt->earlier) {
    if (attempt != spared && !attempt->client.has_final_response())
      client_.cancel(transaction, *attempt, now);
  }
}

void Race::end_by_relaying(Transaction& transaction, const Relayed& relayed) {
  conclude(transaction, relayed.status(), relayed.response.now);
  server_.relay(transaction, relayed);
  cancel_all_but(transaction, nullptr, relayed.response.now);
}

void Race::end_by_responding(Transaction& transaction, const proxy::Reply& reply, TimePoint now,
                             const char* why, bool by_policy) {
  conclude(transaction, reply.status, now, why, by_policy);
  server_.respond(transaction, reply, now);
  cancel_all_but(transaction, nullptr, now);
}

void Race::give_up(Transaction& transaction, TimePoint now, const char* why, bool by_policy) {
  end_by_responding(transaction, server_.last_resort(transaction), now, why, by_policy);
}

void Race::end_in_silence(Transaction& transaction, TimePoint now) {
  conclude(transaction, 0, now);
  transaction.server.complete_silently();
  cancel_all_but(transaction, nullptr, now);
}

void Race::conclude(Transaction& transaction, uint16_t status, TimePoint now, const char* why,
                    bool by_policy) {
  if (transaction.marks().new_call && status != 0) {
    output::Outcome outcome = outcome_of(transaction, status, now);
    outcome.why = why;
    outcome.by_policy = by_policy;
    report(outcome, sink_, counters_);
  }
  transaction.race.state = status / 100 == 2 ? RaceState::answered : RaceState::given_up;
  transaction.race.attempt_deadline = transaction.race.give_up_deadline = never;
}

}  // namespace sos::failover
