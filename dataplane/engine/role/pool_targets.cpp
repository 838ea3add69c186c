#include "dataplane/engine/role/pool_targets.h"

namespace sos::role {
namespace {

using failover::Attempt;
using failover::Selection;
using failover::Target;
using failover::Transaction;
using routing::Member;
using PoolKind = config::Pool::Kind;

// The turn of an INVITE in the second round, once give_up_ms is near. Phones do not wait much longer.
constexpr Duration hurried_turn = std::chrono::milliseconds(100);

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
  if (target.member == nullptr && fresh_path) target.member = select_member(reached_its_member);
  // Last come those that never had their turn, since we cancelled them for one that rang and has now failed.
  if (target.member == nullptr) target.member = select_member([](const Attempt& a) { return !a.outrun; });
  if (target.member == nullptr) return std::nullopt;
  target.flow = through.value_or(target.ibcf != nullptr ? target.ibcf->flow : target.member->flow);
  target.external = target.ibcf == nullptr && target.member->pool->config->kind == PoolKind::psap;
  return target;
}

// The target of an earlier attempt, by the config that the transaction has now. Returns nothing if a push has
// taken its member off the route.
std::optional<Target> target_again(const Transaction& transaction, const Attempt& attempt) {
  Target target{.referral = attempt.target.referral, .member = attempt.target.member};
  if (target.referral != 0) {
    const bool has_old_bgcf = target.member != nullptr && attempt.old_snapshot != nullptr;
    return has_old_bgcf ? std::nullopt : std::optional(target);
  }
  target.member =
      select(*transaction.route->pool, transaction.route->fallback, Selection{.through_ibcf = true},
             [&](const Member& each) { return !is_same_member(attempt.target.member, each); });
  return target.member != nullptr ? std::optional(target) : std::nullopt;
}

// Makes `target` the next attempt, through that IBCF.
std::optional<Target> next_through(const Member& ibcf, std::optional<Target> target, const History& history) {
  if (!target) return std::nullopt;
  target->flow = ibcf.flow;
  target->attempt = history.next_number();
  target->ibcf = &ibcf;
  return target;
}

// Silence or a 503 through an IBCF does not show whether the IBCF or the member has failed. Nor do probes,
// since an IBCF may carry calls and ignore OPTIONS, or the reverse. So when all members have had their turn,
// a second round tries those members through the IBCFs that they have not had: the best IBCF first, and the
// members in the order of the first round.
std::optional<Target> next_pair(const Transaction& transaction, const Selection& selection) {
  const History history(transaction.latest);
  if (transaction.route->via == nullptr || history.is_full()) return std::nullopt;
  const auto first_target_for = [&](const Member& ibcf) {
    std::optional<Target> first;
    for (const Attempt* attempt = transaction.latest; attempt != nullptr; attempt = attempt->earlier) {
      if (attempt->target.ibcf == nullptr || !history.is_worth_trying(attempt->target, ibcf)) continue;
      if (const auto target = target_again(transaction, *attempt)) first = target;
    }
    return first;
  };
  const Member* ibcf = select(*transaction.route->via, nullptr, selection, [&](const Member& each) {
    return history.was_unreachable(each) || !first_target_for(each);
  });
  return ibcf != nullptr ? next_through(*ibcf, first_target_for(*ibcf), history) : std::nullopt;
}

// Any other request than INVITE is hurried less, since its surplus copies cannot be cancelled.
TimePoint end_of_turn_in_second_round(const Transaction& transaction, TimePoint now) {
  const config::Timers& timers = transaction.timers();
  if (!transaction.is_invite()) return now + timers.answer;
  return std::max<TimePoint>(now + hurried_turn,
                             transaction.race.search_started + timers.give_up - timers.answer);
}

}  // namespace

PoolTargets::Next PoolTargets::first(Transaction& transaction, const failover::Forwarding& forwarding,
                                     TimePoint now) const {
  return {next_target(*transaction.route, transaction.selection(now), History(nullptr), forwarding.hop)};
}

// A caller must not reach a worse member because of our test of an IBCF that is known to fail.
std::optional<Target> PoolTargets::after_failed_trial(const Transaction& transaction, TimePoint now) {
  const Attempt* trial = transaction.latest;
  if (trial == nullptr || !trial->trial || trial->target.ibcf == nullptr ||
      trial->timeline.final_status / 100 != 5 || trial->timeline.progress != 0 ||
      trial->target.ibcf->state->health().on_trial == 0 || transaction.route->via == nullptr)
    return std::nullopt;
  const History history(trial);
  const Member* ibcf =
      select(*transaction.route->via, nullptr, transaction.selection(now), [&](const Member& each) {
        return each.state->health().down != 0 || history.was_unreachable(each) ||
               history.any([&](const Attempt& a) {
                 return is_same_member(a.target.ibcf, each) && have_same_destination(a.target, trial->target);
               });
      });
  return ibcf != nullptr && !history.is_full()
             ? next_through(*ibcf, target_again(transaction, *trial), history)
             : std::nullopt;
}

PoolTargets::Next PoolTargets::next(Transaction& transaction, TimePoint now) const {
  if (const auto target = after_failed_trial(transaction, now)) return {target};
  const Selection selection = transaction.selection(now);
  if (const auto target = next_target(*transaction.route, selection, History(transaction.latest)))
    return {target};
  const auto pair = next_pair(transaction, selection);
  return {pair, pair ? end_of_turn_in_second_round(transaction, now) : never};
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

  const Member* best = select(ibcfs, nullptr, selection, [&](const Member& ibcf) {
    return was_unreachable(ibcf) || ibcf.state->health().probe_misses > 1;
  });
  if (best == nullptr)
    best = select(ibcfs, nullptr, selection, [&](const Member& ibcf) { return was_unreachable(ibcf); });
  return {best != nullptr ? best : select(ibcfs, selection), false};
}

bool History::was_unreachable(const Member& ibcf) const {
  return any([&](const Attempt& a) {
    return is_same_member(a.target.ibcf, ibcf) && a.client.has_transport_error() && !a.garbled;
  });
}

// A 503 is most often the member's, so it is no reason to make the caller wait for an IBCF that has stopped
// answering probes. A member that has sent only 100 has the call, and is not given a second copy of it.
bool History::is_worth_trying(const Target& target, const Member& ibcf) const {
  const routing::Health health = ibcf.state->health();
  const bool may_work = health.down == 0 || health.on_trial != 0 || health.takes_probes == 0;
  return !any([&](const Attempt& a) {
    if (!have_same_destination(a.target, target) || a.outrun) return false;
    const bool may_be_ibcfs_503 =
        a.target.ibcf != nullptr && a.timeline.final_status == 503 && a.timeline.progress == 0 && may_work;
    return (reached_its_member(a) && !may_be_ibcfs_503) ||
           (is_same_member(a.target.ibcf, ibcf) && !a.target.preloaded);
  });
}

bool reached_its_member(const Attempt& attempt) {
  return attempt.was_heard() || (attempt.target.ibcf == nullptr && !attempt.target.preloaded);
}

}  // namespace sos::role
