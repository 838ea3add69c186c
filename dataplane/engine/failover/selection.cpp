#include "dataplane/engine/failover/selection.h"

#include <algorithm>
#include <cmath>

#include "dataplane/engine/routing/snapshot.h"

namespace sos::failover {

Rank rank(const routing::Member& member, bool fallback, const Selection& selection) {
  Rank rank{.fallback = fallback, .priority = member.priority};
  const routing::Health health = member.state->health();
  const bool trial =
      selection.counted && health.trial_due(selection.now, member.pool->config->timers.trial_interval);
  if (health.down != 0 && !trial) {
    rank.standing = Standing::down;
    rank.age = health.age(selection.now);
  } else if (selection.counted && !member.state->under_rate(selection.now, member.config->max_calls_per_s)) {
    rank.standing = Standing::over_rate;
  }
  if (member.config->drained) rank.standing = Standing::drained;

  // The least of exponential draws with rates w1, w2, ... is member i with probability wi / sum(w).
  const double uniform = (static_cast<double>(inet::mix(selection.hash ^ member.id) >> 12) + 0.5) * 0x1p-52;
  rank.draw = member.pool->equal_weights ? -uniform : -std::log(uniform) / member.weight;
  return rank;
}

const routing::Route* find_route(const routing::Snapshot& snapshot, std::string_view service,
                                 std::string_view area_name) {
  const auto& areas = snapshot.config().areas;
  const auto area =
      area_name.empty() ? areas.end() : std::ranges::find(areas, area_name, &config::Area::name);
  const routing::Route* route =
      area != areas.end()
          ? snapshot.route_for(service, static_cast<routing::AreaNumber>(area - areas.begin()))
          : nullptr;
  return route != nullptr ? route : snapshot.route_for(service);
}

}  // namespace sos::failover
