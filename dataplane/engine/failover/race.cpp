#include "dataplane/engine/failover/race.h"

#include <utility>

#include "dataplane/engine/failover/deadlines.h"
#include "dataplane/engine/failover/outcome_of.h"
#include "dataplane/engine/output/report.h"
#include "parsers/sip/name_address.h"
#include "parsers/sip/service_urn.h"

namespace sos::failover {
namespace {

constexpr Duration timer_c = config::Timers{}.ring;  // for a request without a route, and so without a pool

// After a restart, the attempt whose turn it is gets at least this long to respond, and the search this long.
constexpr Duration attempt_grace = std::chrono::milliseconds(500);
constexpr Duration search_grace = std::chrono::seconds(2);

constexpr Duration long_ringing = std::chrono::seconds(20);

// RFC 4320 4.2
bool is_forbidden_timeout(const Transaction& transaction, uint16_t status) {
  return status == 408 && !transaction.is_invite();
}

// RFC 3261 16.7 step 6: a 6xx, and else the lowest class. Of two in one class the first stays.
bool is_better_failure(uint16_t status, uint16_t held) {
  const auto rank = [](uint16_t each) { return each / 100 % 6; };
  return held == 0 || rank(status) < rank(held);
}

// A phone that sent a URN knows what to do with a failure such as 486. One that dialled a number may take it
// for the end of an ordinary call, and so is redirected.
bool may_relay_failure(const Transaction& transaction, uint16_t status) {
  return !transaction.marks().dialled && !is_forbidden_timeout(transaction, status);
}
constexpr const char* refused = "a member refused it, and the phone may not know that it is an emergency";

// True for a silent attempt through an IBCF whose turn the second round has cut short.
bool was_hurried(const Transaction& transaction, const Attempt& attempt, TimePoint now) {
  return attempt.target.ibcf != nullptr && !attempt.was_heard() &&
         now < attempt.started + answer_timeout(transaction, attempt.target);
}

// Marks the attempts that are about to be cancelled for `winner`, and whose members get another turn if it
// fails.
void mark_outrun(const Transaction& transaction, const Attempt& winner) {
  // A repeat through another IBCF must not cost a slow member its call, even if that member's turn is over.
  const bool is_repeat = winner.target.ibcf != nullptr && transaction.any_attempt([&](const Attempt& other) {
    return other.target.attempt < winner.target.attempt && have_same_destination(other.target, winner.target);
  });
  for (Attempt* slow = transaction.latest; slow != nullptr; slow = slow->earlier) {
    if (slow == &winner || !slow->is_live() || (slow->missed && !is_repeat)) continue;
    slow->outrun = true;
    // A member that has the call already refuses a later copy, as with 482. That was not its turn either.
    for (Attempt* copy = transaction.latest; copy != slow; copy = copy->earlier) {
      if (copy->timeline.final_status >= 400 && copy->timeline.progress == 0 &&
          copy->target.ibcf != nullptr && have_same_destination(copy->target, slow->target))
        copy->outrun = true;
    }
  }
}

bool needs_lookup(const routing::Route& route) { return route.lrf != nullptr || !route.lost.empty(); }

// The call's own service may be narrower than its route's. It is empty if it is not known, as at an E-CSCF
// that has left a number in the Request-URI.
std::string_view service_of(const Transaction& transaction) {
  const std::string_view line = transaction.request.bytes.substr(0, transaction.request.line_size);
  const std::string_view uri = text::before<' '>(text::from(line, line.find(' ') + 1));
  if (sip::is_under(uri, transaction.route->service)) return uri;
  return transaction.snapshot->is_ecscf() ? std::string_view() : transaction.route->service;
}

void note_dialog(Transaction& transaction, const Relayed& relayed) {
  if (relayed.status() >= 200 && !transaction.early_dialogs.has_rung()) return;
  transaction.early_dialogs.on_response(relayed.status(), relayed.response.to_tag_digest());
}

}  // namespace

void Race::start(Transaction& transaction, const Forwarding& forwarding, TimePoint now) {
  if (transaction.route != nullptr) {
    begin_search(transaction, now);
    return follow(transaction, transaction.user->targets().first(transaction, forwarding, now), now);
  }
  transaction.race.state = RaceState::relaying;
  Target target{.flow = forwarding.hop.value_or(Flow{}), .preloaded = true};
  if (transaction.request.bytes.starts_with("BYE ")) target.attempt = stateful_bye_attempt;
  if (!start_attempt(transaction, target, now))
    end_by_responding(transaction, {513, "Message Too Large"}, now);
}

void Race::resume(Transaction& transaction, bool is_hopeless, TimePoint now) {
  RaceProgress& race = transaction.race;
  if (transaction.is_pending() && is_hopeless) {
    if (race.state == RaceState::cancelling) return terminate(transaction, now);
    return give_up(transaction, now, "the dataplane restarted, and could not go on with the call");
  }
  // Its member might take a repeat of the INVITE for a new call.
  if (transaction.early_dialogs.has_caller_left()) handle(transaction, {RaceEvent::cancel, now});
  for (Attempt* attempt = transaction.latest; attempt != nullptr; attempt = attempt->earlier)
    client_.resume(transaction, *attempt, now);
  server_.resend_last_response(transaction, now);
  race.attempt_deadline = std::max(race.attempt_deadline, now + attempt_grace);
  race.give_up_deadline = std::max(race.give_up_deadline, now + search_grace);
  if (!transaction.is_pending()) return;
  const Duration setup = transaction.timers().setup;
  const TimePoint search_ends =
      std::max({race.search_started + setup, now + search_grace, missed_answer_is_repeated(transaction)});
  race.search_started = search_ends - setup;
  if (race.state == RaceState::searching)
    race.give_up_deadline = std::max(race.give_up_deadline, search_ends);
  if (race.state == RaceState::exhausted)
    race.give_up_deadline = std::max(race.give_up_deadline, give_up_deadline(transaction, now));
  if (transaction.lookup.is_pending())
    transaction.lookup.deadline = std::max(transaction.lookup.deadline, now + attempt_grace);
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
    case Action::resume_ringing: return resume_ringing(transaction, *input.attempt, now);
    case Action::check_ringing: return check_ringing(transaction, now);
    case Action::limit_ringing: return limit_ringing(transaction, now);
    case Action::answer: return answer(transaction, *input.attempt, *input.relayed);
    case Action::relay_late_answer: return relay_late_answer(transaction, *input.attempt, *input.relayed);
    case Action::relay_further_answer: return server_.relay_further_answer(transaction, *input.relayed);
    case Action::confirm: return stop_awaiting_ack(transaction, true);
    case Action::stop_repeating: return server_.forget_response(transaction);
    case Action::report_unconfirmed: return stop_awaiting_ack(transaction, false);
    case Action::await_first_copy: return await_first_copy(transaction, *input.attempt, now);
    case Action::hold_failure: return hold_failure(transaction, *input.attempt, *input.relayed);
    case Action::give_up: return end_search(transaction, now, "no member took the call in time");
    case Action::redirect_for_bearer: return give_up(transaction, now, "its bearer was refused", true);
    case Action::redirect_for_stop: return give_up(transaction, now, "the dataplane was stopping");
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
  if (is_forbidden_timeout(transaction, relayed.status()))
    return end_in_silence(transaction, relayed.response.now);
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
  Attempt* attempt = transaction.race.current;
  if (attempt != nullptr && !was_hurried(transaction, *attempt, now)) Blame::on_miss(transaction, *attempt);
  try_next(transaction, now);
}

void Race::reconsider_wait(Transaction& transaction, TimePoint now) {
  transaction.race.give_up_deadline = give_up_deadline(transaction, now);
  if (transaction.race.give_up_deadline <= now) end_search(transaction, now, "no member was left to try");
}

// The first attempt to respond above 100 wins the race.
void Race::ring(Transaction& transaction, Attempt& attempt, const Relayed& relayed) {
  const TimePoint now = relayed.response.now;
  transaction.race.ring_deadline = now + transaction.pool_of(attempt.target).timers.ring;
  note_dialog(transaction, relayed);
  enter_ringing(transaction, attempt, now);
  transaction.user->on_taken(transaction.origin, attempt.target, relayed.response);
  server_.relay(transaction, relayed);
  cancel_all_but(transaction, &attempt, now);
}

// The member was taken for dead, but still serves the call. Its Timer C runs on.
void Race::resume_ringing(Transaction& transaction, Attempt& attempt, TimePoint now) {
  attempt.missed = false;
  enter_ringing(transaction, attempt, now);
  cancel_all_but(transaction, &attempt, now);
}

void Race::enter_ringing(Transaction& transaction, Attempt& attempt, TimePoint now) {
  RaceProgress& race = transaction.race;
  race.state = RaceState::ringing;
  race.current = &attempt;
  race.attempt_deadline = next_ringing_check(transaction, attempt, now);
  race.give_up_deadline = never;
  race.merged = false;
  race.held_status = 0;
  table_.store(transaction, race.held_response, "");
  mark_outrun(transaction, attempt);
}

void Race::check_ringing(Transaction& transaction, TimePoint now) {
  Attempt& attempt = *transaction.race.current;
  transaction.race.attempt_deadline = next_ringing_check(transaction, attempt, now);
  const bool rings_on = transaction.race.attempt_deadline > now;
  if (rings_on && !ClientSide::needs_reminder(attempt)) return;
  if (transaction.early_dialogs.has_caller_left()) return cancel_attempts(transaction, now);
  if (rings_on) return client_.remind(transaction, attempt);
  // A member that only ignores our probes may yet answer, so it is not cancelled until another rings.
  if (now >= transaction.race.ring_deadline) {
    count_if_rang_long(transaction, now);
    client_.cancel(transaction, attempt, now);
  } else {
    Blame::on_miss(transaction, attempt);
  }
  try_next(transaction, now);
}

// The first copy may ring on, or the 482 may have been its own final response. So it gets as long as a
// search.
void Race::limit_ringing(Transaction& transaction, TimePoint now) {
  transaction.race.ring_deadline = std::min(transaction.race.ring_deadline, now + transaction.timers().setup);
}

// A member that has died unnoticed looks like one where nobody picks up. The operator must hear of either.
void Race::count_if_rang_long(const Transaction& transaction, TimePoint now) {
  const Attempt& attempt = *transaction.race.current;
  const TimePoint first_rang = attempt.started + std::chrono::microseconds(attempt.timeline.progress);
  if (transaction.is_emergency() &&
      (now - first_rang >= long_ringing || now >= transaction.race.ring_deadline))
    counters_.add(Counter::emergency_rang_in_vain);
}

void Race::answer(Transaction& transaction, const Attempt& attempt, const Relayed& relayed) {
  if (transaction.marks().new_call && transaction.is_invite())
    transaction.user->on_taken(transaction.origin, attempt.target, relayed.response);
  note_dialog(transaction, relayed);
  transaction.checkpoint.role_changed = true;
  end_by_relaying(transaction, relayed);
}

// Every 2xx to an INVITE is relayed (RFC 3261 16.7 step 5), even after a failure. The record keeps that
// failure as its outcome, since the phone was sent it first.
void Race::relay_late_answer(Transaction& transaction, const Attempt& attempt, const Relayed& relayed) {
  RaceProgress& race = transaction.race;
  const TimePoint now = relayed.response.now;
  if (!transaction.is_invite()) {  // it has only one final response, but the record should tell
    if (transaction.marks().new_call && !std::exchange(race.late_answer, true))
      sink_.record(outcome_of(transaction));
    return;
  }
  if (transaction.is_emergency()) counters_.add(Counter::emergency_late_answers);
  // If the failure may not have reached the phone, this 2xx is repeated in its place.
  const bool repeats = transaction.marks().new_call && !transaction.is_acknowledged();
  note_dialog(transaction, relayed);
  race.late_answer = true;
  race.state = repeats ? RaceState::unconfirmed : RaceState::answered;
  if (repeats) race.give_up_deadline = now + proxy::transaction_timeout;
  if (transaction.marks().new_call) {
    sink_.record(outcome_of(transaction));
    transaction.checkpoint.role_changed = true;
    transaction.user->on_taken(transaction.origin, attempt.target, relayed.response);
  }
  server_.relay(transaction, relayed);
}

void Race::stop_awaiting_ack(Transaction& transaction, bool confirmed) {
  transaction.race.state = RaceState::answered;
  transaction.race.give_up_deadline = never;
  server_.forget_response(transaction);
  // The ACK may have passed another node. And a phone that has had a failure need not send one.
  const bool is_unknown =
      node_.listeners[transaction.origin.source.listener].shared || transaction.race.late_answer;
  if (!confirmed && is_unknown) return;
  if (!confirmed && transaction.is_emergency()) counters_.add(Counter::emergency_unconfirmed);
  sink_.confirm(
      {transaction.origin.transaction, transaction.received_at, !transaction.is_emergency(), confirmed});
}

// The 482 says that a PSAP has the call already, so the attempt that brought it there is slow but alive.
void Race::await_first_copy(Transaction& transaction, const Attempt& attempt, TimePoint now) {
  RaceProgress& race = transaction.race;
  if (transaction.has_live_attempt()) {
    race.merged = true;
    counters_.add(Counter::emergency_merged);
  }
  // If an attempt went to the same member through another IBCF, that is the first copy. Else any may be.
  const Attempt* twin = transaction.find_attempt([&](const Attempt& other) {
    return other.is_live() && other.target.member != nullptr &&
           are_same(other.target.member, attempt.target.member);
  });
  Attempt* first = nullptr;
  for (Attempt* other = transaction.latest; other != nullptr; other = other->earlier) {
    if (!other->is_live() || !other->client.has_response() || (twin != nullptr && other != twin) ||
        seems_dead(transaction, *other, now))
      continue;
    other->missed = false;
    if (first == nullptr) first = other;
  }
  if (race.state == RaceState::exhausted) return reconsider_wait(transaction, now);
  // An attempt that is silent, or whose member has died, may have reached the PSAP. But its responses may
  // never reach us, so it stays alive while the search goes on.
  if (first == nullptr) return replace_failed_attempt(transaction, attempt, now);
  race.current = first;
  race.attempt_deadline = never;
}

// A failure that is no reason to fail over, such as 486. It must not end an attempt that may still answer.
void Race::hold_failure(Transaction& transaction, const Attempt& attempt, const Relayed& relayed) {
  RaceProgress& race = transaction.race;
  const uint16_t status = relayed.status();
  const TimePoint now = relayed.response.now;
  if (transaction.origin.own.path) return end_by_relaying(transaction, relayed);  // a challenge must not wait
  if (is_better_failure(status, race.held_status)) {
    const bool may_relay = may_relay_failure(transaction, status);
    if (may_relay && !transaction.has_live_attempt()) return end_by_relaying(transaction, relayed);
    race.held_status = status;
    table_.store(transaction, race.held_response,
                 may_relay ? server_.write_relayed(transaction, relayed) : "");
  }
  if (race.state == RaceState::searching && &attempt != race.current && status < 600) return;
  race.state = RaceState::exhausted;
  race.attempt_deadline = never;
  reconsider_wait(transaction, now);
}

// Nobody has taken the call, and nobody is waited for any longer.
void Race::end_search(Transaction& transaction, TimePoint now, const char* why) {
  blame_.on_abandoned(transaction, now);
  if (transaction.early_dialogs.has_caller_left()) return terminate(transaction, now);
  if (transaction.race.held_status != 0) return end_with_held_failure(transaction, now);
  give_up(transaction, now, why);
}

// RFC 3261 16.10. The 487 should come from downstream; we send our own only if downstream stays silent.
void Race::cancel_attempts(Transaction& transaction, TimePoint now) {
  RaceProgress& race = transaction.race;
  if (race.current == nullptr) return terminate(transaction, now);
  blame_.on_abandoned(transaction, now);
  if (race.state == RaceState::ringing) count_if_rang_long(transaction, now);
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

// A call may ring for minutes, and a push may replace its backups meanwhile. But if the push has taken away
// the route of the call's area, the old one still leads to a nearer PSAP than the default would. It also
// stays if only one of the two routes asks an LRF or a LoST server, since a call has one lookup, at its
// start.
void Race::use_latest_config(Transaction& transaction) {
  const routing::Snapshot* latest = node_.snapshot;
  if (latest == transaction.snapshot || latest == nullptr ||
      latest->is_ecscf() != transaction.snapshot->is_ecscf())
    return;
  const std::string_view area = transaction.snapshot->area_name(*transaction.route);
  const std::string_view service = service_of(transaction);
  const routing::Route* route = service.empty() ? nullptr : find_route(*latest, service, area);
  if (route != nullptr && latest->area_name(*route) == area &&
      needs_lookup(*route) == needs_lookup(*transaction.route))
    table_.change_route(transaction, *latest, *route);
}

void Race::try_next(Transaction& transaction, TimePoint now) {
  // No other PSAP should ring for a caller who has left.
  if (transaction.early_dialogs.has_caller_left()) return cancel_attempts(transaction, now);
  if (transaction.race.state == RaceState::ringing) {  // it rang, and then failed
    use_latest_config(transaction);
    begin_search(transaction, now);
  }
  if (transaction.race.held_status != 0 && !transaction.has_live_attempt())
    return end_with_held_failure(transaction, now);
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

  transaction.race.attempt_deadline = now + answer_timeout(transaction, target);
  Blame::on_start(transaction, *attempt, now);
  // Following a redirect server's answer is not a failover.
  const bool is_first_referral =
      target.referral != 0 && attempt->earlier != nullptr && attempt->earlier->target.referral == 0;
  if (target.attempt > 0 && !is_first_referral && transaction.origin.own.has_emergency_share())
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

void Race::end_with_held_failure(Transaction& transaction, TimePoint now) {
  const RaceProgress& race = transaction.race;
  if (race.held_response.empty()) return give_up(transaction, now, refused);
  conclude(transaction, race.held_status, now);
  server_.send_held_response(transaction, now);
  cancel_all_but(transaction, nullptr, now);
}

void Race::end_in_silence(Transaction& transaction, TimePoint now) {
  conclude(transaction, 0, now);
  transaction.server.complete_silently();
  cancel_all_but(transaction, nullptr, now);
}

void Race::conclude(Transaction& transaction, uint16_t status, TimePoint now, const char* why,
                    bool by_policy) {
  using Result = output::Outcome::Result;
  RaceProgress& race = transaction.race;
  const bool new_call = transaction.marks().new_call;
  race.result = status < 300                          ? Result::answered
                : race.state == RaceState::cancelling ? Result::cancelled
                : status == 380                       ? Result::redirected
                                                      : Result::failed;
  race.status = status;
  race.elapsed = now - transaction.received_at;
  race.why = why;
  if (new_call && status != 0) {
    output::Outcome outcome = outcome_of(transaction);
    outcome.by_policy = by_policy;
    report(outcome, sink_, counters_);
  }
  race.state = status / 100 == 2 ? RaceState::answered : RaceState::given_up;
  race.attempt_deadline = race.give_up_deadline = never;
  if (race.state == RaceState::answered && new_call && transaction.is_invite()) {
    race.state = RaceState::unconfirmed;
    race.give_up_deadline = now + proxy::transaction_timeout;
  }
}

}  // namespace sos::failover
