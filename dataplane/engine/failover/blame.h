// What the fate of an INVITE's attempts says about the health of their members, and of the IBCFs before them.
//
// A fault may be the request's, or that of a PSAP behind the member. So it counts against the member only
// with evidence: either another member takes the same request, or three different callers meet it.
#pragma once

#include "dataplane/engine/failover/transaction_user.h"

namespace sos::failover {

// It does nothing for a request that is no INVITE or has no route. A test call's faults are noted for its
// record, but touch neither health nor rates.
class Blame {
 public:
  // Counts a new attempt against max_calls_per_s, and marks it if it is a trial call.
  static void on_start(const Transaction& transaction, Attempt& attempt, TimePoint now);
  // For silence, a stall after 100, or a transport error.
  static void on_miss(const Transaction& transaction, Attempt& attempt);
  // For a response above 100 that is no retransmission, to an attempt that we have not cancelled.
  void on_response(const Transaction& transaction, Attempt& attempt, uint16_t status, TimePoint now);
  // The caller or we have given up before anybody responded above 100.
  void on_abandoned(const Transaction& transaction, TimePoint now);

 private:
  void convict(const Transaction& transaction, Attempt& attempt, const Target& taker, TimePoint now);
  void suspect(const Transaction& transaction, const Attempt& attempt, TimePoint now);
  uint64_t caller_of(const Transaction& transaction);

  sip::Message request_;
};

}  // namespace sos::failover
