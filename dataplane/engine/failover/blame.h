// What the fate of an emergency INVITE's attempt says about the health of its member, or of the IBCF before
// it.
#pragma once

#include "dataplane/engine/failover/transaction.h"

namespace sos::failover {

// Counts a new attempt against max_calls_per_s, and marks it if it is a trial call.
void count_attempt(Attempt& attempt, TimePoint now);
// For silence, a stall after 100, a transport error or a 503. An attempt is blamed at most once.
void blame(Attempt& attempt, TimePoint now);
// For any other response above 100.
void credit(Attempt& attempt, TimePoint now);

}  // namespace sos::failover
