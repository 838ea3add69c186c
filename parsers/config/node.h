// node.json as plain structs. docs/configuration.md describes each key.
#pragma once

#include "parsers/config/field.h"
#include "parsers/config/node_devices.h"
#include "parsers/config/node_fleet.h"
#include "parsers/config/node_ipsec.h"
#include "parsers/config/node_policy_control.h"
#include "parsers/inet/address.h"

namespace sos::config {

constexpr size_t max_workers = 32;
constexpr size_t max_listeners = 64;
constexpr std::string_view default_run_dir = "/run/sosrouter";

// Routes with the same prefix and metric share the traffic.
struct StaticRoute {
  inet::Prefix to;
  inet::Address via;
  uint32_t metric = 0;
};

// One list for each prefix.
std::vector<std::vector<StaticRoute>> by_prefix(const std::vector<StaticRoute>& routes);

// What goes into a packet's DSCP, or into the priority bits of its VLAN tag.
struct Marking {
  uint8_t emergency = 0, ordinary = 0;

  uint8_t of(bool is_emergency) const { return is_emergency ? emergency : ordinary; }
};

// Several ports may share a device, each on its own VLAN.
struct Port {
  std::string name;
  Device device;
  uint16_t vlan = 0;  // 0 is untagged
  uint16_t mtu = 0;   // 0 is the device's own
  std::vector<inet::Prefix> addresses;
  std::vector<StaticRoute> routes;
  Marking vlan_priority{5, 0};
};

enum class Side : uint8_t { access, core };

struct Listener {
  Side side = Side::access;
  inet::Prefix address;             // with the length of its subnet
  std::array<uint16_t, 3> ports{};  // by inet::Transport; 0 where that transport is off
  size_t mirror = 0;                // the position in Node::ports of the port that has the address

  bool shared = false;  // an anycast address, which other nodes have too

  std::optional<Ipsec> ipsec;

  uint16_t port(inet::Transport transport) const { return ports[static_cast<size_t>(transport)]; }
};

// Table sizes, for each worker.
struct Tables {
  uint32_t transactions = 65536;
  uint32_t transaction_memory_mb = 64;
  uint32_t registrations = 100000;
  uint32_t dialogs = 16384;
  uint32_t reassemblies = 256;
  uint32_t reassemblies_per_source = 16;
};

struct Streams {
  uint32_t threads = 1;
  uint32_t max_connections = 100000;
  uint32_t max_connections_per_source = 256;
  std::chrono::milliseconds message_timeout{10000};
  std::chrono::milliseconds idle_timeout{7200000};
};

struct Tls {
  std::string certificate;
  std::string private_key;
  std::string core_ca;  // empty: the system's authorities
  bool require_core_certificate = false;
};

struct Records {
  uint32_t keep_days = 90;
  uint32_t max_count = 1000000;
  uint32_t buffer_mb = 64;  // in the dataplane, for those that control has yet to take
};

struct Console {
  inet::Endpoint listen;
  std::string token_file;
  std::string certificate, private_key;  // PEM files; both are empty for plain HTTP
};

struct Node {
  std::string name = "sosrouter";
  std::string run_dir{default_run_dir};
  std::string state_dir = "/var/lib/sosrouter";
  uint32_t workers = 1;
  std::vector<uint32_t> worker_cpus;  // empty: the workers are not pinned
  std::vector<Port> ports;
  std::vector<Listener> listeners;
  Marking dscp{40, 0};
  uint32_t burst = 32;
  std::chrono::microseconds idle_spin{100};
  std::chrono::microseconds idle_sleep{250};  // 0: never sleep
  bool hugepages = false;
  bool xdp_program = true;  // false: an AF_XDP port has libxdp's, which gives every frame to the workers
  std::vector<std::string> eal_arguments;
  Tables tables;
  Streams streams;
  Tls tls;
  Ipsec ipsec;  // each listener that uses it has a copy
  Records records;
  PolicyControl policy_control;
  Fleet fleet;
  std::string control_group;  // empty: the control process's own group
  std::optional<inet::Endpoint> metrics;
  std::optional<Console> console;
  std::optional<inet::Endpoint> hep_collector;
  uint32_t hep_id = 1;
  std::vector<inet::Endpoint> dns_servers;  // empty: those of /etc/resolv.conf
};

// Returns nothing if Linux would not take `text` as the name of an interface.
std::optional<std::string> parse_interface(std::string_view text);

tl::expected<Node, Errors> parse_node(std::string_view file);
// What is valid, but probably a mistake.
std::vector<std::string> warnings(const Node& node);
json::Value node_schema();

}  // namespace sos::config
