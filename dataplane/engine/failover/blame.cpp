#include "dataplane/engine/failover/blame.h"

namespace sos::failover {

using routing::Health;
using routing::Member;

void count_attempt(Attempt& attempt, TimePoint now) {
  for (const Member* member : {attempt.target.ibcf, attempt.target.member}) {
    if (member == nullptr) continue;
    member->state->count_call(now, member->config->max_calls_per_s);
    if (member->state->health().on_trial == 0) continue;
    member->state->report(&Health::trial_started, now);
    attempt.trial = true;
  }
}

void blame(Attempt& attempt, TimePoint now) {
  const Target& target = attempt.target;
  if (attempt.blamed || target.preloaded) return;  // with the S-CSCF in between, we cannot tell who failed
  attempt.blamed = true;
  const bool ibcf_at_fault = target.ibcf != nullptr && !attempt.client.has_response();
  if (const Member* guilty = ibcf_at_fault ? target.ibcf : target.member)
    guilty->state->report(&Health::call_missed, now);
  if (target.ibcf != nullptr && !ibcf_at_fault) target.ibcf->state->report(&Health::call_answered, now);
}

void credit(Attempt& attempt, TimePoint now) {
  if (attempt.credited || attempt.target.preloaded) return;
  attempt.credited = true;
  for (const Member* member : {attempt.target.ibcf, attempt.target.member}) {
    if (member != nullptr) member->state->report(&Health::call_answered, now);
  }
}

}  // namespace sos::failover
