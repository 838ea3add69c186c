#include "dataplane/node/housekeeping.h"

#include <chrono>
#include <map>
#include <memory>
#include <span>
#include <utility>

#include "system/log.h"

namespace sos::node {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

}  // namespace

Housekeeping::Housekeeping(workers::SharedResources& shared, RoutingStore& store)
    : shared_(shared), store_(store) {
  for (size_t port = 0; port < shared.mirrors.size(); ++port) {
    interfaces_.push_back(shared.mirrors[port].index());
    gateways_.emplace_back(shared.node.ports[port], shared.mirrors[port], netlink_, counters_);
  }
  join_groups();
  schedule_copy_ = loop_.timer([this] { copy_next_hops(); });
  copy_next_hops();
  loop_.when_readable(changes_.descriptor(), [this] {
    changes_.discard_notifications();
    schedule_copy_(copy_delay_);
  });
  loop_.when_readable(shared.names.descriptor(), [this] { drain_name_requests(); });
  loop_.every(100ms, [this] {
    log_health_changes();
    shared_.routing.reclaim();
    shared_.next_hops.reclaim();
    shared_.fleet_keys.reclaim();
  });
  loop_.every(kernel::Gateways::probe_interval, [this] { probe_gateways(); });
  loop_.every(1s, [this] {
    refresh_neighbours();
    join_groups();
  });
  loop_.start("sos-housekeep");
}

Housekeeping::~Housekeeping() { loop_.stop(); }

// Reads the kernel's tables in full, since a copy that only applies changes could drift. The longer a read
// takes, the longer the delay before the next one.
void Housekeeping::copy_next_hops() {
  const auto started = Clock::now();
  auto tables = netlink_.read_next_hops(interfaces_);
  copy_delay_ = 1ms + std::chrono::duration_cast<std::chrono::milliseconds>(4 * (Clock::now() - started));
  if (!tables) return schedule_copy_(copy_delay_ + 10ms);
  const auto old = shared_.next_hops.get();
  for (size_t port = 0; port < tables->size(); ++port) {
    for (const auto& [address, neighbour] : (*tables)[port].neighbours()) {
      const auto before = (*old)[port].neighbours().find(address);
      neighbour.used = before != (*old)[port].neighbours().end() && before->second.used;
    }
    gateways_[port].follow((*tables)[port]);
    (*tables)[port].set_gateways(gateways_[port].states());
  }
  shared_.next_hops.publish(std::make_shared<packets::NextHops>(std::move(*tables)));
}

void Housekeeping::refresh_neighbours() {
  const auto tables = shared_.next_hops.get();
  for (size_t port = 0; port < tables->size(); ++port) {
    for (const auto& [address, neighbour] : (*tables)[port].neighbours()) {
      if (neighbour.used.exchange(false)) netlink_.touch_neighbour(interfaces_[port], address);
    }
  }
}

// No answer can come until the workers take traffic.
void Housekeeping::probe_gateways() {
  if (shared_.restoring) return;
  const auto tables = shared_.next_hops.get();
  bool has_changed = false;
  for (size_t port = 0; port < gateways_.size(); ++port)
    has_changed |= gateways_[port].probe((*tables)[port]);
  if (has_changed) copy_next_hops();
}

void Housekeeping::join_groups() {
  for (size_t device = 0; device < shared_.devices.size(); ++device) {
    if (shared_.devices[device].is_virtual()) continue;
    std::vector<packets::Mac> groups;
    for (size_t port = 0; port < shared_.ports.size(); ++port) {
      if (shared_.ports[port].device != device) continue;
      for (const packets::Mac& group : shared_.mirrors[port].groups()) groups.push_back(group);
    }
    shared_.devices[device].join(std::move(groups));
  }
}

void Housekeeping::drain_name_requests() {
  shared_.names.drain([this](const services::ResolveName&, std::span<char> name) {
    store_.resolver().want(channels::view_of(name));
  });
}

void Housekeeping::log_health_changes() {
  const auto snapshot = shared_.routing.get();
  if (!snapshot) return;
  std::map<uint64_t, bool> is_down;
  for (const routing::Snapshot::ProbeTarget& target : snapshot->probe_targets()) {
    const routing::Member& member = *target.member;
    const routing::Health health = member.state->health();
    const bool down = is_down[member.id] = health.down != 0;
    if (down == was_down_[member.id]) continue;
    log::write(down ? log::Level::warning : log::Level::info,
               fmt::format("{} in pool {} is {}{}", member.config->uri, member.pool->config->name,
                           down ? "down" : "up", health.on_trial != 0 ? ": it misses calls" : ""));
  }
  was_down_ = std::move(is_down);
}

}  // namespace sos::node
