#include "dataplane/services/kernel/gateways.h"

#include <algorithm>
#include <utility>

#include "system/log.h"

namespace sos::kernel {

void Gateways::follow(const packets::NextHopTable& table) {
  std::vector<inet::Address> wanted;
  for (const std::vector<config::StaticRoute>& routes : config::by_prefix(port_.routes)) {
    const auto is_first = [&](const config::StaticRoute& route) { return route.via == routes.front().via; };
    if (std::ranges::all_of(routes, is_first)) continue;
    for (const config::StaticRoute& route : routes) wanted.push_back(route.via);
  }
  for (const inet::Address& gateway : table.gateways_with_an_alternative()) wanted.push_back(gateway);
  // One with a permanent entry need not answer at all.
  std::erase_if(wanted, [&](const inet::Address& gateway) {
    const auto known = table.neighbours().find(gateway);
    return known != table.neighbours().end() && known->second.is_permanent;
  });
  bool forgets_dead = false;
  std::erase_if(watched_, [&](const auto& item) {
    const bool is_gone = std::ranges::count(wanted, item.first) == 0;
    forgets_dead = forgets_dead || (is_gone && !item.second.is_up);
    return is_gone;
  });
  for (const inet::Address& gateway : wanted) {
    if (watched_.size() < most_watched) watched_.try_emplace(gateway);
  }
  if (forgets_dead) set_routes();
}

bool Gateways::judge(const inet::Address& address, Watched& gateway, bool has_answered) {
  gateway.misses = has_answered ? 0 : std::min(gateway.misses + 1, 3);
  gateway.answers = has_answered ? std::min(gateway.answers + 1, 3) : 0;
  if ((gateway.is_up ? gateway.misses : gateway.answers) < 3) return false;
  gateway.is_up = !gateway.is_up;
  if (!gateway.is_up) counters_.add(Counter::gateways_lost);
  log::write(gateway.is_up ? log::Level::info : log::Level::warning,
             fmt::format("the gateway {} on {} is {}", address.to_string(), port_.name,
                         gateway.is_up ? "up" : "down"));
  return true;
}

bool Gateways::probe(const packets::NextHopTable& table) {
  const std::vector<inet::Address> answered = probe_.take_answers();
  bool has_changed = false;
  for (auto& [address, gateway] : watched_) {
    const bool has_answered = std::ranges::count(answered, address) > 0;
    if (std::exchange(gateway.was_asked, true)) has_changed |= judge(address, gateway, has_answered);
    const auto known = table.neighbours().find(address);
    const bool is_known = known != table.neighbours().end();
    // The kernel may never send to this one itself, but the workers need its MAC address.
    if (has_answered && !is_known) netlink_.resolve_neighbour(mirror_.index(), address);
    // After a miss everyone is asked, since the address may have moved to another router.
    probe_.send(address, has_answered && is_known ? &known->second.mac : nullptr);
  }
  if (has_changed) set_routes();
  return has_changed;
}

void Gateways::set_routes() {
  std::vector<inet::Address> dead;
  for (const auto& [address, gateway] : watched_) {
    if (!gateway.is_up) dead.push_back(address);
  }
  if (const auto done = mirror_.set_routes(netlink_, dead); !done) log::warning("{}", done.error());
}

std::vector<packets::NextHopTable::Gateway> Gateways::states() const {
  std::vector<packets::NextHopTable::Gateway> states;
  states.reserve(watched_.size());
  for (const auto& [address, gateway] : watched_) states.push_back({address, gateway.is_up});
  return states;
}

}  // namespace sos::kernel
