// Our own addresses, and the flows between them and a peer.
#pragma once

#include <algorithm>

#include "dataplane/base/flow.h"
#include "parsers/sip/uri.h"

namespace sos::routing {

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
  std::optional<uint8_t> ipsec_listener_at(const inet::Address& local) const;
  std::optional<uint8_t> ipsec_listener_at(const inet::Endpoint& local) const;
  // These two are only for a listener with IPsec.
  const config::Ipsec& ipsec(const Flow& flow) const;
  inet::Endpoint protected_client(const Flow& flow) const;
  // Our end of the flow. For a protected flow, that is our protected server port.
  inet::Endpoint local(const Flow& flow) const;
  // The flow's own end as "host:port".
  std::string_view sent_by(const Flow& flow) const {
    return sent_by_[flow.listener][flow.is_protected() ? 3 : static_cast<size_t>(flow.transport)];
  }

  // False for a flow from a token that was written under another node.json.
  bool can_carry(const Flow& flow) const;
  // A flow to `remote`. It leaves by the listener on the peer's subnet if there is one, else by the first of
  // that side that can.
  std::optional<Flow> toward(Side side, const inet::Endpoint& remote, Transport transport) const;
  // The core-side flow that Path and Record-Route are to name for `phone`: that of a shared listener if any
  // node could serve the phone, and else `core` itself.
  Flow advertised_core_flow(const Flow& phone, const Flow& core) const;

  bool is_ours(const sip::Uri& uri) const;
  bool is_ours(const inet::Endpoint& endpoint) const;

 private:
  std::vector<config::Listener> listeners_;
  std::vector<std::array<std::string, 4>> sent_by_;  // by transport, and then the protected one
};

}  // namespace sos::routing
