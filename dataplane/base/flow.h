// The path between one of our listeners and a peer (RFC 5626 calls it a flow).
#pragma once

#include <string>

#include "parsers/config/node.h"

namespace sos {

using config::Side;
using inet::Transport;

// For TCP and TLS this also names the connection.
struct Flow {
  inet::Endpoint remote;
  uint8_t listener = 0;
  Transport transport = Transport::udp;
  // 0 without IPsec. Else which of our protected client ports the association has, counted from 1.
  uint16_t slot = 0;

  // In place of a slot: a connection to our protected server port, whose association only its worker knows.
  static constexpr uint8_t accepted = 7;

  Flow in_slot(uint16_t number) const { return {remote, listener, transport, number}; }
  bool is_protected() const { return slot != 0; }

  bool is_stream() const { return transport != Transport::udp; }
  std::string to_string() const { return std::string(name(transport)) + ":" + remote.to_string(); }
  bool operator==(const Flow&) const = default;
};

}  // namespace sos
