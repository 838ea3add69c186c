// Which member gets a request. One rule serves the first choice and every later one.
#pragma once

#include <compare>

#include "dataplane/engine/routing/pool.h"

namespace sos::routing {

struct Selection {
  uint64_t hash = 0;  // of the call: equal hashes choose alike while health stays the same
  TimePoint now;
  // An emergency INVITE with a transaction counts against rates, and may be a trial call. Other requests must
  // choose the same member each time they are repeated, or cannot move on in time.
  bool counted = false;
  bool through_ibcf = false;
};

enum class Standing : uint8_t { eligible, over_rate, down, drained };

// Lower goes first.
struct Rank {
  Standing standing = Standing::eligible;
  uint32_t age = 0;  // among those that are down, the most recently healthy goes first
  bool fallback = false;
  uint32_t priority = 0;
  double draw = 0;  // rendezvous hashing: a change to one member moves only that member's calls
  std::partial_ordering operator<=>(const Rank&) const = default;
};

Rank rank(const Member& member, bool fallback, const Selection& selection);

// The best member that is not `excluded`; null only if there is none at all. `fallback` may be null.
template <class Excluded>
const Member* select(const Pool& pool, const Pool* fallback, const Selection& selection, Excluded excluded) {
  const Member* best = nullptr;
  Rank best_rank;
  for (const Pool* candidates : {&pool, fallback}) {
    if (candidates == nullptr) continue;
    for (const Member& member : candidates->members) {
      if ((!member.direct && !selection.through_ibcf) || excluded(member)) continue;
      const Rank member_rank = rank(member, candidates != &pool, selection);
      if (best != nullptr && member_rank >= best_rank) continue;
      best = &member;
      best_rank = member_rank;
    }
  }
  return best;
}

inline const Member* select(const Pool& pool, const Selection& selection) {
  return select(pool, nullptr, selection, [](const Member&) { return false; });
}

}  // namespace sos::routing
