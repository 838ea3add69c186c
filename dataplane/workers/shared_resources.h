// All that the threads of the dataplane share. Once the workers run, only the channels and the published
// pointers change.
#pragma once

#include <deque>

#include "dataplane/engine/proxy/tokens.h"
#include "dataplane/engine/routing/snapshot.h"
#include "dataplane/services/records/trace.h"
#include "dataplane/services/service_channels.h"
#include "dataplane/workers/crypto_device.h"
#include "dataplane/workers/device.h"
#include "dataplane/workers/rcu.h"

namespace sos::workers {

struct Port {
  size_t device = 0;  // in SharedResources::devices
  uint16_t vlan = 0;
  uint16_t mtu = 0;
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
  Published<routing::Snapshot> routing;    // the RoutingStore writes it
  Published<packets::NextHops> next_hops;  // Housekeeping writes it

  Published<proxy::FleetKeys> fleet_keys;        // never null
  std::atomic<bool> draining{false};             // Readiness writes it
  Published<records::TraceFilter> trace_filter;  // the Recorder writes it; null while nobody traces

  std::deque<channels::Channel> outcomes;  // these two by worker, for the Recorder
  std::deque<channels::Ring> traced;
  std::deque<channels::Ring> kept;    // by worker, for the JournalThread
  std::atomic<bool> restoring{true};  // which also writes this
  services::Mailroom kernel;
  services::Mailroom streams;
  services::Mailroom housekeeping;
  services::Mailroom lost;
  channels::Channel& between(size_t from, size_t to) {
    return between_workers_[from * (node.workers - 1) + (to > from ? to - 1 : to)];
  }

 private:
  std::deque<channels::Channel> between_workers_;
};

}  // namespace sos::workers
