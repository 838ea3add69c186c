#include "dataplane/node/presence.h"

#include <unistd.h>

#include "system/log.h"
#include "system/service_manager.h"

namespace sos::node {

using namespace std::chrono_literals;

Presence::Presence(workers::Fabric& fabric, const workers::Workers& workers)
    : fabric_(fabric),
      workers_(workers),
      drained_path_(fabric.node.state_dir + "/drained.json"),
      drained_(system::exists(drained_path_)),
      pulses_(fabric.node.workers) {
  fabric_.draining = drained_.load();
  if (drained_) log::warning("the node is drained; `sosctl node enable` ends that");
}

bool Presence::workers_turn() {
  const TimePoint now = std::chrono::steady_clock::now();
  for (size_t i = 0; i < workers_.size(); ++i) {
    Pulse& pulse = pulses_[i];
    if (const uint64_t turns = workers_[i]->turns(); std::exchange(pulse.turns, turns) != turns)
      pulse.seen = now;
    const bool stuck = now - pulse.seen > 2s;
    if (std::exchange(pulse.stuck, stuck) != stuck)
      log::warning("worker {} {}", i, stuck ? "is stuck; the watchdog gets no heartbeat" : "runs again");
  }
  return std::none_of(pulses_.begin(), pulses_.end(), [](const Pulse& pulse) { return pulse.stuck; });
}

void Presence::tick() {
  const std::lock_guard lock(mutex_);
  const bool alive = workers_turn();
  if (alive) system::notify_alive();

  fabric_.draining = drained_ || stopping_;
  const bool able =
      alive && !fabric_.draining && fabric_.routing.get() != nullptr &&
      std::all_of(fabric_.devices.begin(), fabric_.devices.end(), std::mem_fn(&workers::Device::is_up));
  // Also now and then without a change, since anyone with `ip` can take a route away.
  const TimePoint now = std::chrono::steady_clock::now();
  const bool changed = can_route_ != able;
  if (!changed && now - announced_at_ < 5s) return;
  announced_at_ = now;
  if (announce(able) && changed) log::info("the shared addresses are {}", able ? "announced" : "withdrawn");
  can_route_ = able;
}

// False if there are no shared addresses.
bool Presence::announce(bool present) {
  bool any = false;
  for (const config::Listener& listener : fabric_.node.listeners) {
    if (!listener.shared) continue;
    netlink_.set_host_route(kernel_table, fabric_.mirrors[listener.mirror].index(), listener.address.address,
                            present);
    any = true;
  }
  return any;
}

system::Result<> Presence::set_drained(bool drained) {
  drained_ = drained;
  tick();
  if (drained) return system::replace_file(drained_path_, "{\"version\": 1}\n");
  if (unlink(drained_path_.c_str()) == 0 || errno == ENOENT) return {};
  return tl::make_unexpected("cannot remove " + drained_path_ + ": " + system::last_error());
}

bool Presence::withdraw() {
  const auto& listeners = fabric_.node.listeners;
  const bool announced =
      can_route_ && std::any_of(listeners.begin(), listeners.end(), std::mem_fn(&config::Listener::shared));
  stopping_ = true;
  tick();
  return announced;
}

}  // namespace sos::node
