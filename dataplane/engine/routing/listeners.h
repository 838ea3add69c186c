// Our own addresses, and the flows between them and a peer.
#pragma once

#include <algorithm>
#include "parsers/config/node.h"
#include "parsers/sip/uri.h"

namespace sos::routing {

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

class Listeners {
 public:
  explicit Listeners(std::vector<config::Listener> listeners);

  size_t size() const { return listeners_.size(); }
  const config::Listener& operator[](size_t index) const { return listeners_[index]; }
  Side side(const Flow& flow) const { return listeners_[flow.listener].side; }
  bool has(Side side) const { return std::ranges::count(listeners_, side, &config::Listener::side) > 0; }
  bool has_ipsec() const {
    return std::ranges::any_of(listeners_,
                               [](const config::Listener& each) { return each.ipsec.has_value(); });
  }
  // The listener that takes ESP at this address, and has this protected port.
  std::optional<uint8_t> protector_of(const inet::Address& local) const;
  std::optional<uint8_t> protector_of(const inet::Endpoint& local) const;
  // These two only for a listener that has it.
  const config::Ipsec& ipsec(const Flow& flow) const;
  inet::Endpoint protected_client(const Flow& flow) const;
  // Of a protected flow, our server port.
  inet::Endpoint local(const Flow& flow) const;
  // The flow's own end as "host:port".
  std::string_view sent_by(const Flow& flow) const {
    return sent_by_[flow.listener][flow.is_protected() ? 3 : static_cast<size_t>(flow.transport)];
  }

  // False for a flow from a token that was written under another node.json.
  bool can_carry(const Flow& flow) const;
  // By the listener on the peer's subnet if there is one, else by the first of that side that can.
  std::optional<Flow> toward(Side side, const inet::Endpoint& remote, Transport transport) const;
  // The core-side flow that Path and Record-Route are to name for `phone`: that of a shared listener if any
  // node could serve the phone, and else `core` itself.
  Flow anchor(const Flow& phone, const Flow& core) const;

  bool is_ours(const sip::Uri& uri) const;

 private:
  std::vector<config::Listener> listeners_;
  std::vector<std::array<std::string, 4>> sent_by_;  // by transport, and then the protected one
};

}  // namespace sos::routing
