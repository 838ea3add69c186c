#include "dataplane/engine/failover/deadlines.h"

#include <algorithm>

#include "dataplane/engine/proxy/timers.h"

namespace sos::failover {
namespace {

// A caller should not wait long for a member that is known to stall.
constexpr Duration longest_trial = std::chrono::seconds(2);
// A member that has just rung again, or taken part in the early dialog, is alive, however many probes it
// ignores.
constexpr Duration sign_of_life_lasts = std::chrono::seconds(5);
constexpr Duration time_for_next_target = std::chrono::seconds(2);

}  // namespace

Duration answer_timeout(const Transaction& transaction, const Target& target) {
  const config::Timers& timers = transaction.pool_of(target).timers;
  return transaction.is_invite() ? timers.answer : timers.message;
}

Duration progress_timeout(const Transaction& transaction, const Attempt& attempt, TimePoint now) {
  const config::Timers& timers = transaction.pool_of(attempt.target).timers;
  const Duration timeout =
      attempt.trial ? std::min<Duration>(timers.progress, longest_trial) : timers.progress;
  // Members that stall one after another must not use up the time of those behind them. So any but the first
  // gets half of the time that is left, if its whole timeout would leave too little for the next.
  const Duration left = transaction.race.give_up_deadline - now;
  return attempt.earlier == nullptr || timeout + time_for_next_target <= left ? timeout
                                                                              : std::min(timeout, left / 2);
}

TimePoint missed_answer_is_repeated(const Transaction& transaction) {
  const TimePoint resumed = transaction.checkpoint.resumed_at;
  TimePoint latest;
  for (const Attempt* attempt = transaction.latest; attempt != nullptr; attempt = attempt->earlier) {
    if (transaction.is_invite() && attempt->is_live() && attempt->started < resumed)
      latest = resumed + std::min<Duration>(resumed - attempt->started, proxy::t2) + proxy::t1;
  }
  return latest;
}

TimePoint give_up_deadline(const Transaction& transaction, TimePoint now) {
  if (!transaction.has_live_attempt()) return now;
  const bool heard = transaction.race.merged || transaction.any_attempt([](const Attempt& a) {
    return a.is_live() && a.client.has_response();
  });
  const config::Timers& timers = transaction.timers();
  const TimePoint started = transaction.race.search_started;
  if (heard) return started + timers.setup;
  // The newest attempt gets its whole turn, however late it began.
  const Attempt& newest = *transaction.find_attempt([](const Attempt& a) { return a.is_live(); });
  return std::min(
      started + timers.setup,
      std::max({started + timers.give_up, newest.started + answer_timeout(transaction, newest.target),
                missed_answer_is_repeated(transaction)}));
}

bool seems_dead(const Transaction& transaction, const Attempt& attempt, TimePoint now) {
  const Target& target = attempt.target;
  if (target.preloaded || now - std::max(attempt.heard, attempt.heard_in_dialog) <= sign_of_life_lasts)
    return false;
  const auto is_gone = [&](const routing::Member* member) {
    return member != nullptr && member->state->health().is_gone(now);
  };
  if (is_gone(target.ibcf)) return true;
  if (!is_gone(target.member)) return false;
  // The member may be alive, and only its usual path broken.
  const routing::PathState* path = transaction.path_of(attempt);
  return path != nullptr && path->has_gone_silent();
}

TimePoint next_ringing_check(const Transaction& transaction, const Attempt& attempt, TimePoint now) {
  if (seems_dead(transaction, attempt, now)) return now;
  return std::min(transaction.race.ring_deadline, now + std::chrono::seconds(1));
}

}  // namespace sos::failover
