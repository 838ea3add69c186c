#pragma once

#include "dataplane/engine/failover/transaction.h"
#include "dataplane/engine/output/outcome.h"

namespace sos::failover {

// Describes a request that is about to get the final response `status`, for its call record.
output::Outcome outcome_of(const Transaction& transaction, uint16_t status, TimePoint now);

}  // namespace sos::failover
