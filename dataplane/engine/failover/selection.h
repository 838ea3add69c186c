// Which member gets a request. One rule serves the first choice and every later one.
#pragma once

#include <compare>

#include "dataplane/engine/routing/pool.h"

namespace sos::routing {
class Snapshot;
}

namespace sos::failover {

struct Selection {
  uint64_t hash = 0;  // of the call: equal hashes choose alike while health stays the same
  TimePoint now;
  // Set only for a real emergency INVITE with a transaction. It then heeds max_calls_per_s, and may be a
  // trial call to a member that is down. A request without a transaction must reach the same member when it
  // is retransmitted, and any other method fails over too slowly to be risked on a trial.
  bool counted = false;
  bool through_ibcf = false;
};

enum class Standing : uint8_t { eligible, over_rate, down, drained };

// Lower goes first.
struct Rank {
  Standing standing = Standing::eligible;
  bool fallback = false;
  uint32_t age = 0;  // among those that are down, the most recently healthy goes first
  uint32_t priority = 0;
  double draw = 0;  // rendezvous hashing: a change to one member moves only that member's calls
  std::partial_ordering operator<=>(const Rank&) const = default;
};

Rank rank(const routing::Member& member, bool fallback, const Selection& selection);

// The best member that is not `excluded`; null only if there is none at all. `fallback` may be null.
template <class Excluded>
const routing::Member* select(const routing::Pool& pool, const routing::Pool* fallback,
                              const Selection& selection, Excluded excluded) {
  const routing::Member* best = nullptr;
  Rank best_rank;
  for (const routing::Pool* candidates : {&pool, fallback}) {
    if (candidates == nullptr) continue;
    for (const routing::Member& member : candidates->members) {
      if ((!member.direct && !selection.through_ibcf) || excluded(member)) continue;
      const Rank member_rank = rank(member, candidates != &pool, selection);
      if (best != nullptr && member_rank >= best_rank) continue;
      best = &member;
      best_rank = member_rank;
    }
  }
  return best;
}

inline const routing::Member* select(const routing::Pool& pool, const Selection& selection) {
  return select(pool, nullptr, selection, [](const routing::Member&) { return false; });
}

// Finds a call's route again after the config may have changed. If its area is gone, that is the route which
// has none. Null if no route serves the service.
const routing::Route* find_route(const routing::Snapshot& snapshot, std::string_view service,
                                 std::string_view area_name);

}  // namespace sos::failover
