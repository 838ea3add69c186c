#include "dataplane/packets/next_hops.h"

#include <algorithm>
#include <optional>

namespace sos::packets {

void NextHopTable::add_route(const inet::Prefix& to, const Route& route) {
  const bool v4 = to.address.is_v4();
  auto level = std::find_if(levels_.begin(), levels_.end(),
                            [&](const Level& l) { return l.v4 == v4 && l.length <= to.length; });
  if (level == levels_.end() || level->length != to.length) level = levels_.insert(level, {v4, to.length});
  const auto [known, fresh] = level->routes.emplace(to.address.masked(to.length), route);
  if (!fresh && route.metric < known->second.metric) known->second = route;
}

std::optional<NextHopTable::NextHop> NextHopTable::find(const inet::Address& destination) const {
  const bool v4 = destination.is_v4();
  for (const Level& level : levels_) {
    if (level.v4 != v4) continue;
    const auto route = level.routes.find(destination.masked(level.length));
    if (route == level.routes.end()) continue;
    const auto neighbour = neighbours_.find(route->second.gateway.value_or(destination));
    if (neighbour == neighbours_.end()) return std::nullopt;
    std::atomic<bool>& used = neighbour->second.used;
    if (!used.load(std::memory_order_relaxed)) used.store(true, std::memory_order_relaxed);
    const size_t mtu = route->second.mtu != 0 ? std::min<size_t>(route->second.mtu, mtu_) : mtu_;
    return NextHop{neighbour->second.mac, std::max<size_t>(mtu, v4 ? 68 : 1280)};
  }
  return std::nullopt;
}

}  // namespace sos::packets
