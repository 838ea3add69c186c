// The targets of a P-CSCF's request are those of its pool, with two exceptions. An anonymous caller's INVITE
// first waits for the network to say who and where the caller is. That wait is the transaction's lookup, and
// its result is the headers to add. And the answer to a challenge goes first to the member that gave it.
#pragma once

#include "dataplane/engine/pcscf/policy_control.h"
#include "dataplane/engine/pcscf/register_watcher.h"
#include "dataplane/engine/role/pool_targets.h"

namespace sos::pcscf {

class Targets : public role::PoolTargets {
 public:
  Targets(const PolicyControl& policy, const RegisterWatcher& registers, Counters& counters)
      : policy_(policy), registers_(registers), counters_(counters) {}

  Next first(failover::Transaction& transaction, const failover::Forwarding& forwarding,
             TimePoint now) const override;
  Next next(failover::Transaction& transaction, TimePoint now) const override;
  Addressing addressing(const routing::Route& route, std::string_view headers,
                        const failover::Target& target) const override;
  void take_referrals(failover::Transaction& transaction, std::string_view headers,
                      failover::TransactionTable& table) const override;

 private:
  // Null unless a session holds this request back.
  Session* holder_of(const failover::Transaction& transaction) const;

  const PolicyControl& policy_;
  const RegisterWatcher& registers_;
  Counters& counters_;
};

}  // namespace sos::pcscf
