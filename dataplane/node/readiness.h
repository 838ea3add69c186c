// Decides whether this node can route emergency calls, and reports its state in three ways: heartbeats to
// systemd's watchdog, the answer to peers' OPTIONS, and host routes for the shared (anycast) addresses. Those
// routes are in a kernel table only while the node can route, and a routing daemon announces them.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <mutex>
#include <string>
#include <vector>

#include "dataplane/base/time_point.h"
#include "dataplane/services/kernel/netlink.h"
#include "dataplane/workers/shared_resources.h"
#include "dataplane/workers/worker.h"
#include "system/files.h"

namespace sos::node {

// Any thread may call any function.
class Readiness {
 public:
  static constexpr uint8_t kernel_table = 112;

  Readiness(workers::SharedResources& shared, const workers::Workers& workers);

  // Call several times a second.
  void tick();
  // Drains or enables the node for the operator. The setting is stored, and survives a restart.
  system::Result<> set_drained(bool drained);
  // Takes the node out of service for shutdown. Returns true if shared addresses were announced until now.
  bool withdraw();

  bool is_drained() const { return drained_; }
  bool can_route() const { return can_route_; }

 private:
  struct WorkerProgress {
    uint64_t turns = 0;
    TimePoint seen = std::chrono::steady_clock::now();
    bool stuck = false;
  };

  bool workers_are_running();
  bool announce(bool present);

  workers::SharedResources& shared_;
  const workers::Workers& workers_;
  const std::string drained_path_;
  std::atomic<bool> drained_;
  std::atomic<bool> stopping_{false};
  std::atomic<bool> can_route_{false};

  std::mutex mutex_;
  std::vector<WorkerProgress> progress_;
  kernel::Netlink netlink_;
  TimePoint announced_at_;
};

}  // namespace sos::node
