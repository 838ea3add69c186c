// How long the race waits in each of its states. All of this is only for requests that have a route.
#pragma once

#include "dataplane/engine/failover/transaction.h"

namespace sos::failover {

// How long a silent attempt is waited for, before the next target is tried as well.
Duration answer_timeout(const Transaction& transaction, const Target& target);

// How long an attempt that has sent 100 is waited for, before the next target is tried as well.
Duration progress_timeout(const Transaction& transaction, const Attempt& attempt, TimePoint now);

// A member that answered while we were down is silent to our repeats of the INVITE. We hear of it only when
// it repeats its 2xx, at intervals that double.
TimePoint missed_answer_is_repeated(const Transaction& transaction);

// When to give up once no target is left. It is `now` if no attempt can still answer.
TimePoint give_up_deadline(const Transaction& transaction, TimePoint now);

// True if the attempt's IBCF has long ignored probes, or its member has on the attempt's own path, and
// nothing has come in this call of late.
bool seems_dead(const Transaction& transaction, const Attempt& attempt, TimePoint now);

// When to check a ringing attempt again: at Timer C, or in a second to see whether its member still answers
// probes. It is `now` if the call should move on.
TimePoint next_ringing_check(const Transaction& transaction, const Attempt& attempt, TimePoint now);

}  // namespace sos::failover
