#include "dataplane/engine/failover/outcome_of.h"

#include "dataplane/engine/failover/client_side.h"

namespace sos::failover {
namespace {

// The attempt that answered, or else the last one that rang; null if none did.
const Attempt* taker_of(const Transaction& transaction) {
  const Attempt* answered =
      transaction.find_attempt([](const Attempt& a) { return a.timeline.final_status / 100 == 2; });
  return answered != nullptr
             ? answered
             : transaction.find_attempt([](const Attempt& a) { return a.timeline.progress != 0; });
}

}  // namespace

output::Outcome outcome_of(const Transaction& transaction) {
  const RaceProgress& race = transaction.race;
  const std::string_view request = transaction.request.message();
  output::Outcome outcome{.result = race.result,
                          .test = !transaction.is_emergency(),
                          .late_answer = race.late_answer,
                          .located = transaction.origin.own.located,
                          .status = race.status,
                          .transaction = transaction.origin.transaction,
                          .received = transaction.received_at,
                          .elapsed = race.elapsed,
                          .phone = transaction.origin.source,
                          .why = race.why,
                          .request = request.substr(0, request.size() - transaction.request.unrecorded_size)};
  if (transaction.route != nullptr) outcome.area = transaction.snapshot->area_name(*transaction.route);
  const Attempt* taker = taker_of(transaction);
  for (const Attempt* attempt = transaction.latest; attempt != nullptr; attempt = attempt->earlier) {
    const Target& target = attempt->target;
    const routing::Member* member = target.member;
    ++outcome.attempts;
    // The last place in the list is kept for the attempt that took the call.
    if (attempt == taker) taker = nullptr;
    if (taker != nullptr && outcome.latest.size() + 1 >= output::Outcome::most_attempts) continue;
    const std::string_view uri =
        member != nullptr ? member->config->uri : addressing_of(transaction, *attempt).route;
    // A member that had left the config by the time of a restart is known only by its address.
    if (uri.empty() && (transaction.route == nullptr || target.preloaded)) continue;
    outcome.latest.push({.pool = member != nullptr ? member->pool->config->name : std::string_view(),
                         .member = uri,
                         .ibcf = target.ibcf != nullptr ? target.ibcf->config->uri : std::string_view(),
                         .hop = target.flow.remote,
                         .sent = attempt->started - transaction.received_at,
                         .timeline = attempt->timeline,
                         .missed = attempt->missed,
                         .referred = target.redirect_server && attempt->timeline.final_status / 100 == 3,
                         .garbled = attempt->garbled});
  }
  return outcome;
}

}  // namespace sos::failover
