#include "dataplane/packets/next_hops.h"

#include <algorithm>
#include <optional>

namespace sos::packets {
namespace {

// Most maps here hold an entry or two, and comparing with those is quicker than hashing.
template <class Map>
auto find_in(const Map& map, const inet::Address& key) {
  if (map.size() > 4) return map.find(key);
  return std::find_if(map.begin(), map.end(), [&](const auto& entry) { return entry.first == key; });
}

}  // namespace

void NextHopTable::add_route(const inet::Prefix& to, const Route& route) {
  const bool v4 = to.address.is_v4();
  auto level = std::find_if(levels_.begin(), levels_.end(),
                            [&](const Level& l) { return l.v4 == v4 && l.length <= to.length; });
  if (level == levels_.end() || level->length != to.length) level = levels_.insert(level, {v4, to.length});
  std::vector<Route>& routes = level->routes[to.address.masked(to.length)];
  const auto place = std::find_if(routes.begin(), routes.end(),
                                  [&](const Route& other) { return other.metric > route.metric; });
  routes.insert(place, route);
}

std::vector<inet::Address> NextHopTable::gateways_with_an_alternative() const {
  std::vector<inet::Address> all;
  for (const Level& level : levels_) {
    for (const auto& [prefix, routes] : level.routes) {
      std::vector<inet::Address> own;
      for (const Route& route : routes) {
        for (const Path& path : route.paths) {
          if (path.gateway && std::ranges::count(own, *path.gateway) == 0) own.push_back(*path.gateway);
        }
      }
      for (const inet::Address& gateway : own) {
        if (own.size() > 1 && std::ranges::count(all, gateway) == 0) all.push_back(gateway);
      }
    }
  }
  return all;
}

bool NextHopTable::is_alive(const Path& path) const {
  return std::ranges::none_of(
      gateways_, [&](const Gateway& gateway) { return !gateway.is_up && gateway.address == path.gateway; });
}

// Each path has a share of the hashes by its weight. Only the flows of a dead path move to another.
const NextHopTable::Path* NextHopTable::choose(const Route& route, uint64_t hash, bool only_alive) const {
  for (const bool skips_dead : {false, true}) {
    const auto weight_of = [&](const Path& path) { return skips_dead && !is_alive(path) ? 0U : path.weight; };
    uint32_t total = 0;
    for (const Path& path : route.paths) total += weight_of(path);
    if (total == 0) return nullptr;
    uint64_t rest = (skips_dead ? hash >> 32 : hash) % total;
    const Path* path = route.paths.data();
    for (; rest >= weight_of(*path); ++path) rest -= weight_of(*path);
    if (!only_alive || is_alive(*path)) return path;
  }
  return nullptr;
}

NextHopTable::NextHop NextHopTable::follow(const Route& route, const Path& path,
                                           const inet::Address& destination) const {
  const auto neighbour = find_in(neighbours_, path.gateway ? *path.gateway : destination);
  if (neighbour == neighbours_.end()) return {};
  std::atomic<bool>& used = neighbour->second.used;
  if (!used.load(std::memory_order_relaxed)) used.store(true, std::memory_order_relaxed);
  const size_t mtu = route.mtu != 0 ? std::min<size_t>(route.mtu, mtu_) : mtu_;
  return {NextHop::Kind::known, neighbour->second.mac,
          std::max<size_t>(mtu, destination.is_v4() ? 68 : 1280)};
}

NextHopTable::NextHop NextHopTable::find(const inet::Endpoint& destination) const {
  const inet::Address& address = destination.address;
  const bool v4 = address.is_v4();
  for (const Level& level : levels_) {
    if (level.v4 != v4) continue;
    const auto found = find_in(level.routes, address.masked(level.length));
    if (found == level.routes.end()) continue;
    const std::vector<Route>& routes = found->second;
    if (routes.front().paths.empty()) return {NextHop::Kind::refused};
    if (routes.size() == 1 && routes.front().paths.size() == 1)
      return follow(routes.front(), routes.front().paths.front(), address);
    // If all gateways seem dead, it is more likely their answers that are lost, so all are used.
    for (const bool only_alive : {true, false}) {
      for (const Route& route : routes) {
        if (route.paths.empty()) break;
        if (const Path* path = choose(route, destination.hash(), only_alive))
          return follow(route, *path, address);
      }
    }
  }
  return {};
}

}  // namespace sos::packets
