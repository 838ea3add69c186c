#include "dataplane/node/status.h"

#include <fmt/format.h>

#include <array>
#include <chrono>
#include <vector>

namespace sos::node {
namespace {

using json::Value;

Value bond_members(const workers::Device& device) {
  Value list = Value::array();
  for (const workers::Device::Member& member : device.members()) {
    list.push(Value::object({{"device", member.name},
                             {"link", !member.is_present ? "missing"
                                      : member.has_link  ? "up"
                                                         : "down"},
                             {"in_use", member.is_distributing}}));
  }
  return list;
}

Value gateways(const packets::NextHopTable& table) {
  Value list = Value::array();
  for (const packets::NextHopTable::Gateway& gateway : table.gateways())
    list.push(
        Value::object({{"address", gateway.address.to_string()}, {"state", gateway.is_up ? "up" : "down"}}));
  return list;
}

Value ports(const workers::SharedResources& shared) {
  const auto next_hops = shared.next_hops.get();
  Value list = Value::array();
  for (size_t i = 0; i < shared.ports.size(); ++i) {
    const workers::Device& device = shared.devices[shared.ports[i].device];
    list.push(Value::object({{"name", shared.node.ports[i].name},
                             {"device", device.plan().named.to_string()},
                             {"mac", fmt::format("{:02x}", fmt::join(device.mac(), ":"))},
                             {"vlan", shared.ports[i].vlan},
                             {"mtu", shared.ports[i].mtu},
                             {"queues", device.queues()},
                             {"link", device.is_up() ? "up" : "down"},
                             {"missed", device.missed()},
                             {"members", bond_members(device)},
                             {"gateways", gateways((*next_hops)[i])}}));
  }
  return list;
}

Value listeners(const workers::SharedResources& shared) {
  Value list = Value::array();
  for (const config::Listener& listener : shared.node.listeners) {
    Value& item =
        list.push(Value::object({{"side", listener.side == config::Side::access ? "access" : "core"},
                                 {"address", listener.address.to_string()}}));
    for (const auto transport : {inet::Transport::udp, inet::Transport::tcp, inet::Transport::tls}) {
      if (listener.port(transport) != 0) item.set(name(transport), listener.port(transport));
    }
    if (listener.ipsec) item.set("ipsec", listener.ipsec->server_port);
  }
  return list;
}

Value describe(const config::Member& configured, const routing::Member* member,
               const records::MemberCalls& calls) {
  Value item = Value::object({{"uri", configured.uri},
                              {"address", Value()},
                              {"state", "unresolved"},
                              {"drained", configured.drained},
                              {"priority", configured.priority},
                              {"weight", configured.weight},
                              {"tcp_connected", false},
                              {"has_answered", false},
                              {"calls_taken", calls.taken},
                              {"calls_missed", calls.missed},
                              {"callers_missed", calls.callers_missed}});
  if (member == nullptr) return item;
  const routing::Health health = member->state->health();
  if (member->flow.remote.port != 0) item.set("address", member->flow.to_string());
  item.set("state", health.down == 0 ? "up" : "down");
  if (health.on_trial != 0) item.set("note", "answers probes, but misses calls");
  item.set("has_answered", health.ever_healthy != 0);
  item.set("tcp_connected", member->state->connected());
  return item;
}

Value pools(const routing::Snapshot& snapshot, const records::MemberTallies& tallies) {
  Value list = Value::array();
  for (const routing::Pool& pool : snapshot.pools()) {
    Value members = Value::array();
    for (const config::Member& configured : pool.config->members) {
      const auto calls = tallies.calls_of(pool.config->name, configured.uri);
      const size_t before = members.items().size();
      for (const routing::Member& member : pool.members) {
        if (member.config == &configured) members.push(describe(configured, &member, calls));
      }
      if (members.items().size() == before) members.push(describe(configured, nullptr, calls));
    }
    list.push(Value::object({{"name", pool.config->name}, {"members", members}}));
  }
  return list;
}

Value workers(const workers::Workers& all) {
  Value list = Value::array();
  for (const auto& worker : all) {
    std::array<size_t, 6> sizes{};
    const bool responds = worker->call([&](engine::Engine& engine, TimePoint) {
      sizes = {engine.transactions().size(),
               engine.registrations().size(),
               engine.registrations().emergency_count(),
               engine.dialogs().size(),
               engine.associations().size(),
               engine.sessions().size()};
    });
    list.push(Value::object({{"responds", responds},
                             {"transactions", sizes[0]},
                             {"registrations", sizes[1]},
                             {"emergency_registrations", sizes[2]},
                             {"dialogs", sizes[3]},
                             {"associations", sizes[4]},
                             {"policy_sessions", sizes[5]},
                             {"emergency_requests", worker->counters()[Counter::emergency_requests]}}));
  }
  return list;
}

Value policy_servers(const policy::PolicyThread& thread) {
  Value list = Value::array();
  for (const policy::ServerState& server : thread.servers()) {
    list.push(Value::object({{"interface", name(server.interface)},
                             {"name", server.name},
                             {"state", server.trouble.empty() ? "up" : "down"},
                             {"note", server.trouble.empty() ? Value() : server.trouble}}));
  }
  return list;
}

Value histogram(const std::vector<const Histogram*>& parts) {
  Value counts = Value::array();
  uint64_t sum_ns = 0;
  for (const Histogram* part : parts) sum_ns += part->sum_ns();
  for (size_t bucket = 0; bucket <= Histogram::bounded; ++bucket) {
    uint64_t count = 0;
    for (const Histogram* part : parts) count += part->count(bucket);
    counts.push(count);
  }
  return Value::object({{"counts", counts}, {"sum_ns", sum_ns}});
}

Value histograms(const Components& components) {
  std::vector<const Histogram*> turns;
  for (const auto& worker : components.workers) turns.push_back(&worker->turn_times());
  return Value::object({{"emergency_setup", histogram({&components.recorder.tallies().setup_times()})},
                        {"worker_turn", histogram(turns)}});
}

Value fingerprints(const proxy::FleetKeys& keys) {
  Value list = Value::array();
  for (const proxy::Key& key : keys) list.push(fmt::format("{:08x}", proxy::Tokens::fingerprint(key)));
  return list;
}

size_t connection_count(const Components& components) {
  size_t count = 0;
  for (const streams::StreamThread& thread : components.stream_threads) count += thread.connection_count();
  return count;
}

Value counters(const Components& components) {
  Counters in_kernel;
  for (const workers::Device& device : components.shared.devices) {
    if (const auto& xdp = device.plan().xdp) xdp->add_counts_to(in_kernel);
  }
  Value all = Value::object();
  for (size_t i = 0; i < counter_table.size(); ++i) {
    uint64_t sum = in_kernel[static_cast<Counter>(i)];
    for (const Counters* thread : components.counters) sum += (*thread)[static_cast<Counter>(i)];
    all.set(counter_table.at(i).name, sum);
  }
  return all;
}

}  // namespace

Value status(const Components& components) {
  components.recorder.catch_up();
  const auto snapshot = components.shared.routing.get();
  return Value::object(
      {{"node", components.shared.node.name},
       {"ready", snapshot != nullptr},
       {"role", snapshot && snapshot->is_ecscf() ? "ecscf" : "pcscf"},
       {"areas", snapshot ? snapshot->config().areas.size() : 0},
       {"drained", components.readiness.is_drained()},
       {"can_route", components.readiness.can_route()},
       {"token_keys", fingerprints(components.keys.shared())},
       {"uptime_s", (std::chrono::steady_clock::now() - components.shared.started) / std::chrono::seconds(1)},
       {"ports", ports(components.shared)},
       {"listeners", listeners(components.shared)},
       {"pools", snapshot ? pools(*snapshot, components.recorder.tallies()) : Value::array()},
       {"policy_servers", policy_servers(components.policy)},
       {"workers", workers(components.workers)},
       {"connections", connection_count(components)},
       {"old_snapshots", components.shared.routing.retired_count()},
       {"records_waiting", components.recorder.calls().waiting()},
       {"histograms", histograms(components)},
       {"counters", counters(components)}});
}

}  // namespace sos::node
