// Everything that the dataplane's threads share. Once the workers run, only the channels, the published
// pointers and the atomic flags change.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <deque>
#include <vector>

#include "dataplane/base/published.h"
#include "dataplane/engine/proxy/tokens.h"
#include "dataplane/engine/routing/snapshot.h"
#include "dataplane/packets/frame_writer.h"
#include "dataplane/packets/next_hops.h"
#include "dataplane/services/journal/change_rings.h"
#include "dataplane/services/kernel/interfaces.h"
#include "dataplane/services/messages.h"
#include "dataplane/services/records/report_channels.h"
#include "dataplane/services/records/trace.h"
#include "dataplane/workers/crypto_device.h"
#include "dataplane/workers/device.h"
#include "dataplane/workers/pending_files.h"
#include "dataplane/workers/rcu.h"

namespace sos::workers {

struct Port {
  size_t device = 0;  // in SharedResources::devices
  uint16_t vlan = 0;
  uint16_t mtu = 0;
  config::Marking priority;

  uint16_t tag(bool urgent) const { return packets::vlan_tag(vlan, priority.of(urgent)); }
};

struct SharedResources {
  // Starts the devices, and makes the mirror interfaces. Throws.
  SharedResources(const config::Node& settings, const std::vector<DevicePlan>& plans,
                  const proxy::Key& token_key);

  const config::Node& node;
  const routing::Listeners listeners;
  const proxy::Key key;
  const TimePoint started = std::chrono::steady_clock::now();
  std::deque<CryptoDevice> crypto;  // by worker; none if no listener has IPsec
  std::deque<Device> devices;
  std::vector<Port> ports;  // these two are in the order of node.ports
  std::vector<kernel::Mirror> mirrors;

  Rcu rcu;
  Published<routing::Snapshot> routing;          // written by the RoutingStore; null until there is a config
  Published<packets::NextHops> next_hops;        // written by Housekeeping
  Published<proxy::FleetKeys> fleet_keys;        // never null
  Published<records::TraceFilter> trace_filter;  // written by the Recorder; null while nobody traces
  std::atomic<bool> draining{false};             // written by Readiness
  std::atomic<bool> restoring{true};             // the JournalThread clears it once the saved state is loaded

  PendingFiles pending;
  records::ReportChannels outcomes;
  journal::ChangeRings state_changes;
  std::deque<services::TraceRing> traces;  // one for each worker

  services::KernelChannels kernel;
  std::deque<services::StreamChannels> streams;  // by stream thread
  services::NameChannels names;
  services::LostChannels lost;
  services::PolicyChannels policy;
  services::WorkerChannel& between(size_t from, size_t to) {
    return between_workers_[from * (node.workers - 1) + (to > from ? to - 1 : to)];
  }

 private:
  std::deque<services::WorkerChannel> between_workers_;
};

}  // namespace sos::workers
