// Who gets the next attempt, and what an attempt's fate says of a member's health.
#pragma once

#include "dataplane/proxy/transaction.h"
#include "dataplane/routing/selection.h"

namespace sos::proxy {

// `latest` is the newest of the attempts so far, or null. With `through`, the request passes that hop on its
// way to the member. Nothing if no member is left.
std::optional<Hop> next_hop(const routing::Route& route, routing::Selection selection, const Attempt* latest,
                            const std::optional<Flow>& through = std::nullopt);

// Counts a new attempt against its members' rates, and marks it if it is a trial call.
void count_attempt(Attempt& attempt, TimePoint now);

// For silence, a stall after 100, a transport error or a 503.
void blame(Attempt& attempt, TimePoint now);
// For any other response above 100.
void credit(Attempt& attempt, TimePoint now);

// When to stop waiting for the attempts that are still in the race, once no member is left.
TimePoint last_hope(const Transaction& transaction, TimePoint now);

}  // namespace sos::proxy
