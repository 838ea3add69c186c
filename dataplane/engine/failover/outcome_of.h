#pragma once

#include "dataplane/engine/failover/transaction.h"
#include "dataplane/engine/output/outcome.h"

namespace sos::failover {

// Describes a request for its call record. How it ended is taken from RaceProgress.
output::Outcome outcome_of(const Transaction& transaction);

}  // namespace sos::failover
