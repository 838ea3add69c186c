// The path between one of our listeners and a peer (RFC 5626 calls it a flow).
#pragma once

#include <cstdint>
#include <string>

#include "parsers/config/node.h"

namespace sos {

using config::Side;
using inet::Transport;

// For TCP and TLS, a flow also identifies the connection.
struct Flow {
  inet::Endpoint remote;
  uint8_t listener = 0;
  Transport transport = Transport::udp;
  // 0 without IPsec. Otherwise it says which of our protected client ports the security association uses,
  // counted from 1.
  uint16_t slot = 0;

  // The `slot` of a connection that a phone opened to our protected server port. Only the phone's worker
  // knows which security association it belongs to.
  static constexpr uint8_t accepted = 7;

  Flow in_slot(uint16_t number) const { return {remote, listener, transport, number}; }
  bool is_protected() const { return slot != 0; }

  bool is_stream() const { return transport != Transport::udp; }
  std::string to_string() const {
    text::Buffer<64> text;
    return std::string(text.append(name(transport), ':', remote.text().view()).view());
  }
  bool operator==(const Flow&) const = default;
};

}  // namespace sos
