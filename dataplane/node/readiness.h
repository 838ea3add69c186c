// Whether this node can route emergency calls, and all who are told: systemd's watchdog, peers that send
// OPTIONS, and a routing daemon, which finds the shared addresses in a kernel table only while it can.
#pragma once

#include <atomic>
#include <mutex>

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
  // The operator's wish, which outlasts a restart.
  system::Result<> set_drained(bool drained);
  // For good. True if the upstream routers now have something to learn.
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
