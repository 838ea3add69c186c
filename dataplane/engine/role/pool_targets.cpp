#include "dataplane/engine/role/pool_targets.h"

namespace sos::proxy {
namespace {

using routing::Health;
using routing::Member;

constexpr uint8_t max_attempts = 250;  // the token has one byte for the number
// A caller should not wait long for a member that is known to stall.
constexpr Duration longest_trial = std::chrono::seconds(2);
constexpr Duration time_for_the_next = std::chrono::seconds(2);

template <class Predicate>
bool any_attempt(const Attempt* latest, Predicate predicate) {
  while (latest != nullptr && !predicate(*latest)) latest = latest->earlier;
  return latest != nullptr;
}

// By state, since one member may be listed both in a pool and in its fallback.
bool same(const Member* a, const Member& b) { return a != nullptr && a->state == b.state; }

// An attempt that died at an IBCF or at the S-CSCF says nothing of the member behind it.
bool reached_its_member(const Attempt& attempt) {
  return !attempt.never_answered() || (attempt.hop.ibcf == nullptr && !attempt.hop.fixed);
}

uint8_t number_after(const Attempt* latest) {
  return static_cast<uint8_t>(latest != nullptr ? latest->hop.attempt + 1 : 0);
}

// Prefers an IBCF that has not been silent. False if there is none such; then it prefers one not known to be
// dead.
bool choose_border(const routing::Pool& borders, const routing::Selection& selection, const Attempt* latest,
                   Hop& hop) {
  hop.ibcf = routing::select(borders, nullptr, selection, [&](const Member& ibcf) {
    return any_attempt(latest, [&](const Attempt& a) {
      return same(a.hop.ibcf, ibcf) && !a.hop.fixed && a.never_answered();
    });
  });
  if (hop.ibcf != nullptr) return true;
  const auto is_unreachable = [&](const Member& ibcf) {
    return any_attempt(latest, [&](const Attempt& a) { return same(a.hop.ibcf, ibcf) && a.unreachable; });
  };
  hop.ibcf = routing::select(borders, nullptr, selection, [&](const Member& ibcf) {
    return is_unreachable(ibcf) || ibcf.state->health().probe_misses > 1;
  });
  if (hop.ibcf == nullptr) hop.ibcf = routing::select(borders, nullptr, selection, is_unreachable);
  if (hop.ibcf == nullptr) hop.ibcf = routing::select(borders, selection);
  return false;
}

// Silence through an IBCF may have been the member's. It was not if that IBCF is known to be dead, and then
// the member is worth asking through `other`.
bool died_at_border(const Attempt& attempt, const Member* other) {
  const Member* ibcf = attempt.hop.ibcf;
  return ibcf != nullptr && other != nullptr && !same(ibcf, *other) && attempt.never_answered() &&
         (attempt.unreachable || ibcf->state->health().probe_misses > 0);
}

}  // namespace

std::optional<Hop> next_hop(const routing::Route& route, routing::Selection selection, const Attempt* latest,
                            const std::optional<Flow>& through) {
  Hop hop{.attempt = number_after(latest), .fixed = through.has_value()};
  if (hop.attempt == max_attempts) return std::nullopt;

  bool new_way = true;  // by which a member that was never reached may be asked again
  if (route.via != nullptr) {
    new_way = choose_border(*route.via, selection, latest, hop);
    if (hop.ibcf == nullptr) return std::nullopt;
    selection.through_ibcf = true;
  }
  const auto select_member = [&](auto counts_as_tried) {
    return routing::select(*route.pool, route.fallback, selection, [&](const Member& member) {
      return any_attempt(latest, [&](const Attempt& a) {
        return same(a.hop.member, member) && a.hop.referral == 0 && counts_as_tried(a);
      });
    });
  };
  // After the S-CSCF comes a different E-CSCF (TS 24.229 5.2.10.4); the same one only if none is left.
  hop.member =
      select_member([&](const Attempt& a) { return !new_way || a.hop.fixed || reached_its_member(a); });
  if (hop.member == nullptr)
    hop.member = select_member(
        [&](const Attempt& a) { return new_way ? reached_its_member(a) : !died_at_border(a, hop.ibcf); });
  if (hop.member == nullptr) return std::nullopt;
  hop.flow = through.value_or(hop.ibcf != nullptr ? hop.ibcf->flow : hop.member->flow);
  return hop;
}

std::optional<Hop> next_lrf(const Transaction& transaction, TimePoint now) {
  const routing::Selection selection{transaction.origin.call, now, transaction.invite};
  const Member* lrf = routing::select(*transaction.route->lrf, nullptr, selection, [&](const Member& member) {
    return any_attempt(transaction.latest, [&](const Attempt& a) { return same(a.hop.member, member); });
  });
  if (lrf == nullptr || rank(*lrf, false, selection).standing != routing::Standing::eligible)
    return std::nullopt;
  return Hop{.flow = lrf->flow, .attempt = number_after(transaction.latest), .member = lrf};
}

std::optional<Hop> next_referred_hop(const Transaction& transaction, const std::optional<Flow>& direct,
                                     TimePoint now) {
  const routing::Pool* via = transaction.route->via;
  const routing::Selection selection{transaction.origin.call, now, transaction.invite, via != nullptr};
  Hop hop{.attempt = number_after(transaction.latest), .referral = transaction.referral};
  const bool new_way = via == nullptr || choose_border(*via, selection, transaction.latest, hop);
  if (hop.attempt == max_attempts || (via != nullptr && hop.ibcf == nullptr)) return std::nullopt;

  const auto was_tried = [&](const Member* member) {
    return any_attempt(transaction.latest, [&](const Attempt& a) {
      return a.hop.referral == hop.referral && a.hop.member == member && (!new_way || reached_its_member(a));
    });
  };
  if (referral_at(transaction.referrals, hop.referral).is_number()) {
    if (const routing::Pool* bgcfs = transaction.snapshot->bgcf_pool())
      hop.member = routing::select(*bgcfs, nullptr, selection,
                                   [&](const Member& member) { return was_tried(&member); });
    if (hop.member == nullptr) return std::nullopt;
  } else if (was_tried(nullptr) || (via == nullptr && !direct)) {
    return std::nullopt;
  }
  const Member* first = hop.ibcf != nullptr ? hop.ibcf : hop.member;
  hop.flow = first != nullptr ? first->flow : direct.value_or(Flow{});
  return hop;
}

void count_attempt(Attempt& attempt, TimePoint now) {
  for (const Member* member : {attempt.hop.ibcf, attempt.hop.member}) {
    if (member == nullptr) continue;
    member->state->count_call(now, member->config->max_calls_per_s);
    if (member->state->health().on_trial == 0) continue;
    member->state->report(&Health::trial_started, now);
    attempt.trial = true;
  }
}

void blame(Attempt& attempt, TimePoint now) {
  const Hop& hop = attempt.hop;
  if (attempt.blamed || hop.fixed) return;  // through the S-CSCF, nobody knows whose fault it was
  attempt.blamed = true;
  const bool border_at_fault = hop.ibcf != nullptr && attempt.never_answered();
  if (const Member* guilty = border_at_fault ? hop.ibcf : hop.member)
    guilty->state->report(&Health::call_missed, now);
  if (hop.ibcf != nullptr && !border_at_fault) hop.ibcf->state->report(&Health::call_answered, now);
}

void credit(Attempt& attempt, TimePoint now) {
  if (attempt.credited || attempt.hop.fixed) return;
  attempt.credited = true;
  for (const Member* member : {attempt.hop.ibcf, attempt.hop.member}) {
    if (member != nullptr) member->state->report(&Health::call_answered, now);
  }
}

TimePoint last_hope(const Transaction& transaction, TimePoint now) {
  const config::Timers& timers = transaction.route->pool->config->timers;
  const TimePoint setup_deadline = transaction.race_started + timers.setup;
  if (!any_attempt(transaction.latest, [](const Attempt& a) { return a.is_in_race(); })) return now;
  const bool heard =
      any_attempt(transaction.latest, [](const Attempt& a) { return a.is_in_race() && !a.never_answered(); });
  return heard && transaction.invite ? setup_deadline
                                     : std::min(setup_deadline, transaction.race_started + timers.give_up);
}

TimePoint next_look(const Transaction& transaction, const Attempt& attempt, TimePoint now) {
  const Hop& hop = attempt.hop;
  if (hop.fixed || (hop.member == nullptr && hop.ibcf == nullptr)) return transaction.ring_until;
  for (const Member* member : {hop.ibcf, hop.member}) {
    if (member != nullptr && member->state->health().is_gone(now)) return now;
  }
  return std::min(transaction.ring_until, now + std::chrono::seconds(1));
}

Duration patience_for(const Transaction& transaction, const Attempt& attempt, TimePoint now) {
  const config::Timers& timers = transaction.pool_of(attempt.hop).timers;
  const Duration patience =
      attempt.trial ? std::min<Duration>(timers.progress, longest_trial) : timers.progress;
  // Members that stall one after another must not use up the time of those behind them.
  const Duration left = transaction.give_up_at - now;
  return attempt.earlier == nullptr || patience + time_for_the_next <= left ? patience
                                                                            : std::min(patience, left / 2);
}

}  // namespace sos::proxy
