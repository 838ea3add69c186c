// The key "policy_control" of node.json.
#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "parsers/config/field.h"
#include "parsers/inet/address.h"

namespace sos::config {

struct Rx {
  static constexpr size_t most_peers = 16;
  struct Peer {
    std::string host;
    inet::Endpoint address;
  };

  std::string origin_host, origin_realm, destination_realm;
  std::vector<Peer> peers;
  uint8_t dscp = 0;  // a copy of dscp.emergency
};

struct N5 {
  static constexpr size_t most_servers = 16;

  std::vector<std::string> servers;  // API roots, without a slash at the end
  inet::Endpoint notify;
  std::string ca, certificate, private_key;  // PEM files; each may be empty
  uint8_t dscp = 0;                          // a copy of dscp.emergency
};

struct PolicyControl {
  std::optional<Rx> rx;
  std::optional<N5> n5;
  std::chrono::milliseconds wait{150};

  bool is_on() const { return rx || n5; }
};

PolicyControl read_policy_control(const Field& field);

}  // namespace sos::config
