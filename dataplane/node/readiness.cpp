#include "dataplane/node/readiness.h"

#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <functional>
#include <utility>

#include "system/log.h"
#include "system/service_manager.h"

namespace sos::node {

using namespace std::chrono_literals;

Readiness::Readiness(workers::SharedResources& shared, const workers::Workers& workers)
    : shared_(shared),
      workers_(workers),
      drained_path_(shared.node.state_dir + "/drained.json"),
      drained_(system::exists(drained_path_)),
      progress_(shared.node.workers) {
  shared_.draining = drained_.load();
  if (drained_) log::warning("the node is drained; `sosctl node enable` ends that");
}

bool Readiness::workers_are_running() {
  const TimePoint now = std::chrono::steady_clock::now();
  for (size_t i = 0; i < workers_.size(); ++i) {
    WorkerProgress& progress = progress_[i];
    if (const uint64_t turns = workers_[i]->turns(); std::exchange(progress.turns, turns) != turns)
      progress.seen = now;
    const bool stuck = now - progress.seen > 2s;
    if (std::exchange(progress.stuck, stuck) != stuck)
      log::warning("worker {} {}", i, stuck ? "is stuck; the watchdog gets no heartbeat" : "runs again");
  }
  return std::none_of(progress_.begin(), progress_.end(),
                      [](const WorkerProgress& progress) { return progress.stuck; });
}

void Readiness::tick() {
  const std::lock_guard lock(mutex_);
  const bool alive = workers_are_running();
  if (alive) system::notify_alive();

  shared_.draining = drained_ || stopping_;
  const bool able =
      alive && !shared_.draining && shared_.routing.get() != nullptr &&
      std::all_of(shared_.devices.begin(), shared_.devices.end(), std::mem_fn(&workers::Device::is_up));
  // The routes are also set every 5 s without a change, since someone may have deleted one with `ip route`.
  const TimePoint now = std::chrono::steady_clock::now();
  const bool changed = can_route_ != able;
  if (!changed && now - announced_at_ < 5s) return;
  announced_at_ = now;
  if (announce(able) && changed) log::info("the shared addresses are {}", able ? "announced" : "withdrawn");
  can_route_ = able;
}

// Adds or removes the host routes. Returns false if the node has no shared addresses.
bool Readiness::announce(bool present) {
  bool any = false;
  for (const config::Listener& listener : shared_.node.listeners) {
    if (!listener.shared) continue;
    netlink_.set_host_route(kernel_table, shared_.mirrors[listener.mirror].index(), listener.address.address,
                            present);
    any = true;
  }
  return any;
}

system::Result<> Readiness::set_drained(bool drained) {
  drained_ = drained;
  tick();
  if (drained) return system::replace_file(drained_path_, "{\"version\": 1}\n");
  if (unlink(drained_path_.c_str()) == 0 || errno == ENOENT) return {};
  return tl::make_unexpected("cannot remove " + drained_path_ + ": " + system::last_error());
}

bool Readiness::withdraw() {
  const auto& listeners = shared_.node.listeners;
  const bool announced =
      can_route_ && std::any_of(listeners.begin(), listeners.end(), std::mem_fn(&config::Listener::shared));
  stopping_ = true;
  tick();
  return announced;
}

}  // namespace sos::node
