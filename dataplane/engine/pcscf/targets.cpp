#include "dataplane/engine/pcscf/targets.h"

#include "dataplane/engine/failover/transaction_table.h"

namespace sos::pcscf {

using failover::Transaction;

Session* Targets::holder_of(const Transaction& transaction) const {
  const failover::Origin& origin = transaction.origin;
  Session* session = policy_.is_on() ? policy_.sessions().of_invite(origin.call, origin.source.remote.address,
                                                                    origin.transaction)
                                     : nullptr;
  return session != nullptr && session->holds_invite ? session : nullptr;
}

Targets::Next Targets::first(Transaction& transaction, const failover::Forwarding& forwarding,
                             TimePoint now) const {
  if (const uint64_t id =
          forwarding.own.path ? registers_.challenger_of(transaction.origin.source.remote.address) : 0;
      id != 0) {
    for (const routing::Member& member : transaction.route->pool->members) {
      if (member.id == id && member.state->health().down == 0 && !member.config->drained)
        return {failover::Target{.flow = member.flow, .member = &member}};
    }
  }
  if (holder_of(transaction) == nullptr) return PoolTargets::first(transaction, forwarding, now);
  transaction.lookup.deadline = now + policy_.longest_wait();
  return next(transaction, now);
}

Targets::Next Targets::next(Transaction& transaction, TimePoint now) const {
  if (Session* holder = transaction.lookup.is_pending() ? holder_of(transaction) : nullptr) {
    if (now < transaction.lookup.deadline) return {.until = transaction.lookup.deadline, .is_lookup = true};
    holder->holds_invite = false;
    counters_.add(Counter::policy_waits_expired);
  }
  transaction.lookup.position = 1;
  return PoolTargets::next(transaction, now);
}

void Targets::take_referrals(Transaction& transaction, std::string_view headers,
                             failover::TransactionTable& table) const {
  if (!headers.empty()) table.store(transaction, transaction.lookup.referrals, headers);
}

Targets::Addressing Targets::addressing(const routing::Route& route, std::string_view headers,
                                        const failover::Target& target) const {
  Addressing addressing = PoolTargets::addressing(route, headers, target);
  addressing.headers = headers;
  if (headers.starts_with("P-Asserted-Identity")) addressing.replaces = sip::HeaderId::p_preferred_identity;
  return addressing;
}

}  // namespace sos::pcscf
