// The thread for background work that would block a worker. It copies the kernel's routes and neighbours,
// watches the gateways, passes host names to the resolver, logs changes of member health, and frees what the
// workers no longer use.
#pragma once

#include <chrono>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <vector>

#include "dataplane/node/routing_store.h"
#include "dataplane/services/kernel/gateways.h"
#include "dataplane/services/kernel/netlink.h"
#include "dataplane/workers/shared_resources.h"
#include "system/event_loop.h"

namespace sos::node {

class Housekeeping {
 public:
  Housekeeping(workers::SharedResources& shared, RoutingStore& store);
  ~Housekeeping();

  const Counters& counters() const { return counters_; }

 private:
  void copy_next_hops();
  void refresh_neighbours();
  void probe_gateways();
  void join_groups();
  void drain_name_requests();
  void log_health_changes();

  Counters counters_;
  workers::SharedResources& shared_;
  RoutingStore& store_;
  std::vector<int> interfaces_;  // the mirror interfaces' indexes, by port
  kernel::Netlink changes_{true};
  kernel::Netlink netlink_;
  std::deque<kernel::Gateways> gateways_;  // by port
  std::chrono::milliseconds copy_delay_{1};
  std::function<void(std::chrono::milliseconds)> schedule_copy_;

  std::map<uint64_t, bool> was_down_;  // by member id
  system::EventLoop loop_;
};

}  // namespace sos::node
