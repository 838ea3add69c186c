#include "dataplane/workers/shared_resources.h"

#include <memory>
#include <vector>

namespace sos::workers {

SharedResources::SharedResources(const config::Node& settings, const std::vector<DevicePlan>& plans,
                                 const proxy::Key& token_key)
    : node(settings),
      listeners(node.listeners),
      key(token_key),
      rcu(node.workers),
      routing(rcu, [](const routing::Snapshot& snapshot) { return snapshot.is_pinned(); }),
      next_hops(rcu),
      fleet_keys(rcu),
      trace_filter(rcu),
      pending(node, proxy::Tokens::fingerprint(key)),
      outcomes(node.run_dir, node.workers),
      state_changes(node.run_dir, node.workers, proxy::Tokens::fingerprint(key)),
      kernel(node.workers),
      names(node.workers),
      lost(node.workers),
      policy(node.workers) {
  while (streams.size() < node.streams.threads) streams.emplace_back(node.workers);
  while (between_workers_.size() < size_t{node.workers} * (node.workers - 1))
    between_workers_.emplace_back(services::worker_ring_capacity(node.workers));
  for (size_t worker = 0; worker < node.workers; ++worker) {
    traces.emplace_back(size_t{4} << 20);

    if (listeners.has_ipsec()) crypto.emplace_back(node.ipsec, worker);
  }
  for (const DevicePlan& plan : plans) devices.emplace_back(plan);
  for (const config::Port& port : node.ports) {
    size_t device = 0;
    while (plans[device].named != port.device) ++device;
    ports.push_back({device, port.vlan, port.mtu != 0 ? port.mtu : plans[device].mtu, port.vlan_priority});
    mirrors.emplace_back(port, mirrors.size(), devices[device].mac(), ports.back().mtu);
  }
  next_hops.publish(std::make_shared<packets::NextHops>(ports.size()));
}

}  // namespace sos::workers
