#include "dataplane/engine/ecscf/lookup_targets.h"

#include "dataplane/engine/ecscf/referrals.h"
#include "dataplane/engine/proxy/named_hop.h"

namespace sos::ecscf {
namespace {

using failover::Attempt;
using failover::Selection;
using failover::Target;
using failover::Transaction;
using role::History;
using routing::Member;
using Next = failover::TargetSource::Next;

constexpr Duration dns_poll_interval = std::chrono::milliseconds(20);

// An LRF that has not been asked yet. No call waits for one that is down or drained.
std::optional<Target> next_lrf(const Transaction& transaction, TimePoint now) {
  const Selection selection = transaction.selection(now);
  const History history(transaction.latest);
  const Member* lrf = select(*transaction.route->lrf, nullptr, selection, [&](const Member& member) {
    return history.any([&](const Attempt& a) { return role::is_same_member(a.target.member, member); });
  });
  if (lrf == nullptr || rank(*lrf, false, selection).standing != failover::Standing::eligible)
    return std::nullopt;
  return Target{.flow = lrf->flow, .attempt = history.next_number(), .redirect_server = true, .member = lrf};
}

// Null unless the referral is a number, and there is a pool of BGCFs.
const routing::Pool* bgcfs_for(const Transaction& transaction, const Referral& referral) {
  return referral.is_number() ? transaction.snapshot->bgcf_pool() : nullptr;
}

// The first of `hops` that the referral whose turn it is has not been tried at (RFC 3263 4.3).
// In the second half of the search a referral gets only one try, so that those behind it get theirs.
std::optional<Target> next_direct(const Transaction& transaction, const proxy::Hops& hops, TimePoint now) {
  const History history(transaction.latest);
  const uint8_t referral = transaction.lookup.position;
  if (now - transaction.race.search_started >= transaction.timers().setup / 2 &&
      history.any([&](const Attempt& a) { return a.target.external && a.target.referral == referral; }))
    return std::nullopt;
  for (const Flow& hop : hops) {
    const auto went_there = [&](const Attempt& a) {
      return a.target.referral == referral && a.target.flow == hop;
    };
    if (!history.is_full() && !history.any(went_there))
      return Target{.flow = hop, .attempt = history.next_number(), .external = true, .referral = referral};
  }
  return std::nullopt;
}

// The next path to the referral whose turn it is: through another IBCF, or for a number through another BGCF.
std::optional<Target> next_path(const Transaction& transaction, const Referral& referral, TimePoint now) {
  const routing::Pool* via = transaction.route->via;
  Selection selection = transaction.selection(now);
  selection.through_ibcf = via != nullptr;
  const History history(transaction.latest);
  const History::IbcfChoice choice =
      via != nullptr ? history.choose_ibcf(*via, selection) : History::IbcfChoice{nullptr, true};
  if (history.is_full() || (via != nullptr && choice.ibcf == nullptr)) return std::nullopt;

  Target target{
      .attempt = history.next_number(), .referral = transaction.lookup.position, .ibcf = choice.ibcf};
  const auto was_tried = [&](const Member* member) {
    return history.any([&](const Attempt& a) {
      return a.target.referral == target.referral && are_same(a.target.member, member) &&
             (!choice.is_fresh || role::reached_its_member(a));
    });
  };
  if (const routing::Pool* bgcfs = bgcfs_for(transaction, referral)) {
    target.member = select(*bgcfs, nullptr, selection, [&](const Member& bgcf) { return was_tried(&bgcf); });
    if (target.member == nullptr) return std::nullopt;
  } else if (was_tried(nullptr) || via == nullptr) {
    return std::nullopt;
  }
  target.flow = (target.ibcf != nullptr ? target.ibcf : target.member)->flow;
  return target;
}

}  // namespace

Next LookupTargets::first(Transaction& transaction, const failover::Forwarding& forwarding,
                          TimePoint now) const {
  const routing::Route& route = *transaction.route;
  if (route.lrf == nullptr && (route.lost.empty() || forwarding.location.empty()))
    return PoolTargets::first(transaction, forwarding, now);
  transaction.lookup.deadline = now + transaction.snapshot->policy().lookup_timeout;
  if (route.lrf == nullptr &&
      !sink_.ask_lost({transaction.origin.transaction, route.lost, forwarding.service, forwarding.location}))
    end_lookup(transaction, false);
  return next(transaction, now);
}

Next LookupTargets::next(Transaction& transaction, TimePoint now) const {
  const failover::Lookup& lookup = transaction.lookup;
  if (lookup.is_pending() && now < lookup.deadline) {
    if (transaction.route->lrf == nullptr) return {.until = lookup.deadline, .is_lookup = true};
    if (const auto lrf = next_lrf(transaction, now)) return {lrf, lookup.deadline, true};
  }
  if (lookup.is_pending()) end_lookup(transaction, false);
  if (const auto target = after_failed_trial(transaction, now)) return {target};
  return next_referral(transaction, now);
}

Next LookupTargets::after_unsendable(Transaction& transaction, TimePoint now) const {
  const failover::Lookup& lookup = transaction.lookup;
  if (lookup.is_pending()) {
    end_lookup(transaction, false);
  } else if (!referral_at(lookup.referrals, lookup.position).uri.empty()) {
    leave_referral(transaction);
  } else {
    return {};
  }
  return next_referral(transaction, now);
}

Next LookupTargets::next_referral(Transaction& transaction, TimePoint now) const {
  for (;; leave_referral(transaction)) {
    const Referral referral = referral_at(transaction.lookup.referrals, transaction.lookup.position);
    if (referral.uri.empty()) return PoolTargets::next(transaction, now);
    // The last quarter of the search belongs to the fallback pool. The first referral is tried in any case.
    const bool is_late = now - transaction.race.search_started >= transaction.timers().setup * 3 / 4;
    if (is_late && transaction.lookup.position > 1) continue;

    const sip::Uri uri = sip::read_uri(referral.uri);
    const bool is_direct =
        uri.is_sip() && bgcfs_for(transaction, referral) == nullptr && transaction.route->via == nullptr;
    routing::NameKey unknown;
    const proxy::Hops hops =
        is_direct ? proxy::hops_named_by(uri, transaction.origin.call, node_, unknown) : proxy::Hops();
    if (unknown.size() > 0) sink_.want_name(unknown.view());
    const bool awaits_dns =
        is_direct && hops.empty() && !inet::Address::parse(proxy::with_maddr_as_host(uri).host);
    if (awaits_dns && now < transaction.lookup.deadline) return {.until = now + dns_poll_interval};
    if (const auto target =
            is_direct ? next_direct(transaction, hops, now) : next_path(transaction, referral, now))
      return {target};
  }
}

void LookupTargets::leave_referral(Transaction& transaction) const {
  if (transaction.latest == nullptr || transaction.latest->target.referral != transaction.lookup.position)
    counters_.add(Counter::lookup_contacts_unusable);
  ++transaction.lookup.position;
}

LookupTargets::Addressing LookupTargets::addressing(const routing::Route& route, std::string_view referrals,
                                                    const Target& target) const {
  if (target.referral == 0) return PoolTargets::addressing(route, referrals, target);
  const Referral referral = referral_at(referrals, target.referral);
  Addressing addressing{
      .headers = referral.headers, .part = referral.part, .part_headers = referral.part_headers};
  (referral.is_number() ? addressing.request_uri : addressing.route) = referral.uri;
  // An identity that the LRF gives takes the place of the caller's.
  if (referral.headers.starts_with("P-Asserted") ||
      referral.headers.find("\nP-Asserted") != std::string_view::npos)
    addressing.replaces = sip::HeaderId::p_asserted_identity;
  return addressing;
}

bool LookupTargets::take_redirect(Transaction& transaction, const sip::Message& response,
                                  failover::TransactionTable& table) const {
  ReferralText referrals;
  if (response.status() < 400)
    add_referrals(transaction.request.message(), response, reader_, referrals, counters_);
  if (referrals.size() > 0) take_referrals(transaction, referrals.view(), table);
  return referrals.size() > 0;
}

void LookupTargets::take_referrals(Transaction& transaction, std::string_view referrals,
                                   failover::TransactionTable& table) const {
  end_lookup(transaction,
             !referrals.empty() && table.store(transaction, transaction.lookup.referrals, referrals));
  if (transaction.route->via != nullptr) return;
  // DNS is asked about the later referrals now, so that their addresses are known if their turn comes.
  for (size_t number = 2; !referral_at(referrals, number).uri.empty(); ++number)
    proxy::look_up_early(sip::read_uri(referral_at(referrals, number).uri), node_, sink_);
}

void LookupTargets::end_lookup(Transaction& transaction, bool answered) const {
  transaction.lookup.position = 1;
  counters_.add(answered ? Counter::lookups_answered : Counter::lookups_failed);
}

}  // namespace sos::ecscf
