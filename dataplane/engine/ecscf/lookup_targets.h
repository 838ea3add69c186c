// The targets of a route that asks an LRF (TS 24.229 5.12) or a LoST server (RFC 5222). First comes the
// question, then the places that its answer names, and last the route's fallback pool.
#pragma once

#include "dataplane/base/counters.h"
#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/proxy/local_node.h"
#include "dataplane/engine/role/pool_targets.h"
#include "parsers/body/pidf.h"

namespace sos::ecscf {

// For a route that asks nobody, it does what PoolTargets does.
class LookupTargets : public role::PoolTargets {
 public:
  LookupTargets(const proxy::LocalNode& node, output::Sink& sink, Counters& counters)
      : node_(node), sink_(sink), counters_(counters) {}

  Next first(failover::Transaction& transaction, const failover::Forwarding& forwarding,
             TimePoint now) const override;
  Next next(failover::Transaction& transaction, TimePoint now) const override;
  Next after_unsendable(failover::Transaction& transaction, TimePoint now) const override;
  Addressing addressing(const routing::Route& route, std::string_view referrals,
                        const failover::Target& target) const override;
  bool take_redirect(failover::Transaction& transaction, const sip::Message& response,
                     failover::TransactionTable& table) const override;
  void take_referrals(failover::Transaction& transaction, std::string_view referrals,
                      failover::TransactionTable& table) const override;

 private:
  void end_lookup(failover::Transaction& transaction, bool answered) const;
  // Goes on to the route's pool when no referral is left.
  Next next_referral(failover::Transaction& transaction, TimePoint now) const;
  void leave_referral(failover::Transaction& transaction) const;

  const proxy::LocalNode& node_;
  output::Sink& sink_;
  Counters& counters_;
  mutable body::PidfReader reader_;  // only working memory
};

}  // namespace sos::ecscf
