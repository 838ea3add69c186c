#include "dataplane/engine/role/pool_targets.h"

namespace sos::role {
namespace {

using failover::Attempt;
using failover::Selection;
using failover::Target;
using routing::Member;
using PoolKind = config::Pool::Kind;

// Silence through an IBCF may have been the member's. But if that IBCF is known to be dead, the member is
// worth trying again through `other`.
bool died_at_ibcf(const Attempt& attempt, const Member* other) {
  const Member* ibcf = attempt.target.ibcf;
  return ibcf != nullptr && other != nullptr && !is_same_member(ibcf, *other) && !attempt.was_heard() &&
         (attempt.client.has_transport_error() || ibcf->state->health().probe_misses > 0);
}

// With `through`, the request passes that hop on its way to the member.
std::optional<Target> next_target(const routing::Route& route, Selection selection, const History& history,
                                  const std::optional<Flow>& through = std::nullopt) {
  if (history.is_full()) return std::nullopt;
  Target target{.attempt = history.next_number(), .preloaded = through.has_value()};

  bool fresh_path = true;  // on which a member that was never reached may be tried again
  if (route.via != nullptr) {
    const History::IbcfChoice choice = history.choose_ibcf(*route.via, selection);
    if (choice.ibcf == nullptr) return std::nullopt;
    target.ibcf = choice.ibcf;
    fresh_path = choice.is_fresh;
    selection.through_ibcf = true;
  }
  const auto select_member = [&](auto counts_as_tried) {
    return select(*route.pool, route.fallback, selection, [&](const Member& member) {
      return history.any([&](const Attempt& a) {
        return is_same_member(a.target.member, member) && a.target.referral == 0 && counts_as_tried(a);
      });
    });
  };
  // After the S-CSCF comes a different E-CSCF (TS 24.229 5.2.10.4); the same one only if no other is left.
  target.member = select_member(
      [&](const Attempt& a) { return !fresh_path || a.target.preloaded || reached_its_member(a); });
  if (target.member == nullptr) {
    target.member = select_member(
        [&](const Attempt& a) { return fresh_path ? reached_its_member(a) : !died_at_ibcf(a, target.ibcf); });
  }
  // Last come those that never had their turn, since we cancelled them for one that rang and has now failed.
  if (target.member == nullptr) target.member = select_member([](const Attempt& a) { return !a.outrun; });
  if (target.member == nullptr) return std::nullopt;
  target.flow = through.value_or(target.ibcf != nullptr ? target.ibcf->flow : target.member->flow);
  target.external = target.ibcf == nullptr && target.member->pool->config->kind == PoolKind::psap;
  return target;
}

}  // namespace

PoolTargets::Next PoolTargets::first(failover::Transaction& transaction,
                                     const failover::Forwarding& forwarding, TimePoint now) const {
  return {next_target(*transaction.route, transaction.selection(now), History(nullptr), forwarding.hop)};
}

PoolTargets::Next PoolTargets::next(failover::Transaction& transaction, TimePoint now) const {
  return {next_target(*transaction.route, transaction.selection(now), History(transaction.latest))};
}

std::optional<Target> PoolTargets::only(const proxy::Incoming& request,
                                        const failover::Forwarding& forwarding) const {
  return next_target(*forwarding.route, {request.call, request.now}, History(nullptr), forwarding.hop);
}

// A call for the PSTN gets the route's number as its Request-URI (TS 24.229 5.11.2).
PoolTargets::Addressing PoolTargets::addressing(const routing::Route& route, std::string_view /*referrals*/,
                                                const Target& target) const {
  // The member is null if the config lost it while the dataplane restarted.
  const bool is_bgcf = target.member != nullptr && target.member->pool->config->kind == PoolKind::bgcf;
  return {is_bgcf ? route.request_uri : std::string_view()};
}

History::IbcfChoice History::choose_ibcf(const routing::Pool& ibcfs, const Selection& selection) const {
  const auto was_silent = [&](const Member& ibcf) {
    return any([&](const Attempt& a) {
      return is_same_member(a.target.ibcf, ibcf) && !a.target.preloaded && !a.was_heard();
    });
  };
  if (const Member* fresh = select(ibcfs, nullptr, selection, was_silent)) return {fresh, true};

  const auto was_unreachable = [&](const Member& ibcf) {
    return any([&](const Attempt& a) {
      return is_same_member(a.target.ibcf, ibcf) && a.client.has_transport_error() && !a.garbled;
    });
  };
  const Member* best = select(ibcfs, nullptr, selection, [&](const Member& ibcf) {
    return was_unreachable(ibcf) || ibcf.state->health().probe_misses > 1;
  });
  if (best == nullptr) best = select(ibcfs, nullptr, selection, was_unreachable);
  return {best != nullptr ? best : select(ibcfs, selection), false};
}

bool reached_its_member(const Attempt& attempt) {
  return attempt.was_heard() || (attempt.target.ibcf == nullptr && !attempt.target.preloaded);
}

}  // namespace sos::role
