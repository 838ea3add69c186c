// The targets of a route: the members of its pool and then of its fallback pool. If the route has `via`, each
// is reached through an IBCF. The first attempt may also pass through the S-CSCF (TS 24.229 5.2.10.4 step
// 1A).
#pragma once

#include "dataplane/engine/failover/selection.h"
#include "dataplane/engine/failover/transaction_user.h"

namespace sos::role {

class PoolTargets : public failover::TargetSource {
 public:
  Next first(failover::Transaction& transaction, const failover::Forwarding& forwarding,
             TimePoint now) const override;
  Next next(failover::Transaction& transaction, TimePoint now) const override;
  std::optional<failover::Target> only(const proxy::Incoming& request,
                                       const failover::Forwarding& forwarding) const override;
  Addressing addressing(const routing::Route& route, std::string_view referrals,
                        const failover::Target& target) const override;

 protected:
  // If the latest attempt was a trial call of its IBCF and got a 5xx: the same member, through one that is
  // up.
  static std::optional<failover::Target> after_failed_trial(const failover::Transaction& transaction,
                                                            TimePoint now);
};

// The attempts that a request has had so far, and what follows from them for the next one.
class History {
 public:
  // `latest` is null before the first attempt.
  explicit History(const failover::Attempt* latest) : latest_(latest) {}

  template <class Wanted>
  bool any(Wanted wanted) const {
    const failover::Attempt* attempt = latest_;
    while (attempt != nullptr && !wanted(*attempt)) attempt = attempt->earlier;
    return attempt != nullptr;
  }
  uint8_t next_number() const {
    return static_cast<uint8_t>(latest_ != nullptr ? latest_->target.attempt + 1 : 0);
  }
  bool is_full() const { return next_number() == 250; }  // the branch has one byte for the number

  struct IbcfChoice {
    const routing::Member* ibcf;  // null if none has an address
    // False if every IBCF has already been silent for this request. `ibcf` is then one that still answers
    // probes, if there is such a one.
    bool is_fresh;
  };
  IbcfChoice choose_ibcf(const routing::Pool& ibcfs, const failover::Selection& selection) const;
  // True if an attempt has met a transport error at that IBCF.
  bool was_unreachable(const routing::Member& ibcf) const;
  // True if the target's member or referral may never have got the request, and has not been tried through
  // `ibcf`. After a 503, `ibcf` must not be known to be dead.
  bool is_worth_trying(const failover::Target& target, const routing::Member& ibcf) const;

 private:
  const failover::Attempt* latest_;
};

// One member may be listed both in a pool and in its fallback pool. `listed` may be null.
inline bool is_same_member(const routing::Member* listed, const routing::Member& member) {
  return are_same(listed, &member);
}

// False for an attempt that was silent on its way through an IBCF or the S-CSCF: its member may never have
// seen it.
bool reached_its_member(const failover::Attempt& attempt);

}  // namespace sos::role
