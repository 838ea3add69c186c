// Who gets the next attempt, and what an attempt's fate says of a member's health.
#pragma once

#include "dataplane/engine/failover/selection.h"
#include "dataplane/engine/failover/transaction.h"

namespace sos::proxy {

// `latest` is the newest of the attempts so far, or null. With `through`, the request passes that hop on its
// way to the member. Nothing if no member is left.
std::optional<Hop> next_hop(const routing::Route& route, routing::Selection selection, const Attempt* latest,
                            const std::optional<Flow>& through = std::nullopt);

// An LRF that has not been asked yet. No call waits for one that is down or drained.
std::optional<Hop> next_lrf(const Transaction& transaction, TimePoint now);
// The next way to the referral whose turn it is: by another IBCF, or for a number by another BGCF. `direct`
// is where its own URI leads.
std::optional<Hop> next_referred_hop(const Transaction& transaction, const std::optional<Flow>& direct,
                                     TimePoint now);

// Counts a new attempt against its members' rates, and marks it if it is a trial call.
void count_attempt(Attempt& attempt, TimePoint now);

// For silence, a stall after 100, a transport error or a 503.
void blame(Attempt& attempt, TimePoint now);
// For any other response above 100.
void credit(Attempt& attempt, TimePoint now);

// When to stop waiting for the attempts that are still in the race, once no member is left.
TimePoint last_hope(const Transaction& transaction, TimePoint now);

// When to look again at an attempt that is ringing: at Timer C, or sooner to see whether its member is still
// there. `now` if the call should move on.
TimePoint next_look(const Transaction& transaction, const Attempt& attempt, TimePoint now);

// How long an attempt that has sent 100 is waited for, before the next member is asked as well.
Duration patience_for(const Transaction& transaction, const Attempt& attempt, TimePoint now);

}  // namespace sos::proxy
