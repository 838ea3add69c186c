#include "dataplane/engine/routing/listeners.h"

#include <algorithm>

namespace sos::routing {

Listeners::Listeners(std::vector<config::Listener> listeners) : listeners_(std::move(listeners)) {
  for (const config::Listener& listener : listeners_) {
    auto& texts = sent_by_.emplace_back();
    const auto text_of = [&](uint16_t port) {
      return inet::Endpoint{listener.address.address, port}.to_string();
    };
    std::transform(listener.ports.begin(), listener.ports.end(), texts.begin(), text_of);
    if (listener.ipsec) texts.back() = text_of(listener.ipsec->server_port);
  }
}

inet::Endpoint Listeners::local(const Flow& flow) const {
  const config::Listener& listener = listeners_[flow.listener];
  return {listener.address.address,
          flow.is_protected() ? ipsec(flow).server_port : listener.port(flow.transport)};
}

const config::Ipsec& Listeners::ipsec(const Flow& flow) const {
  return listeners_[flow.listener].ipsec.value();
}

inet::Endpoint Listeners::protected_client(const Flow& flow) const {
  return {listeners_[flow.listener].address.address, ipsec(flow).client_ports[flow.slot - 1U]};
}

std::optional<uint8_t> Listeners::ipsec_listener_at(const inet::Address& local) const {
  for (size_t i = 0; i < listeners_.size(); ++i) {
    if (listeners_[i].ipsec && listeners_[i].address.address == local) return static_cast<uint8_t>(i);
  }
  return std::nullopt;
}

std::optional<uint8_t> Listeners::ipsec_listener_at(const inet::Endpoint& local) const {
  const auto listener = ipsec_listener_at(local.address);
  return listener && ipsec({.listener = *listener}).has_port(local.port) ? listener : std::nullopt;
}

bool Listeners::can_carry(const Flow& flow) const {
  if (flow.listener >= listeners_.size() || flow.transport > Transport::tls) return false;
  const config::Listener& listener = listeners_[flow.listener];
  if (flow.is_protected() && (!listener.ipsec || flow.slot > listener.ipsec->client_ports.size()))
    return false;
  return listener.port(flow.transport) != 0 &&
         listener.address.address.is_v4() == flow.remote.address.is_v4();
}

std::optional<Flow> Listeners::toward(Side side, const inet::Endpoint& remote, Transport transport) const {
  std::optional<Flow> first;
  for (size_t i = 0; i < listeners_.size(); ++i) {
    const Flow flow{remote, static_cast<uint8_t>(i), transport};
    if (listeners_[i].side != side || !can_carry(flow) || (side == Side::core && listeners_[i].shared))
      continue;
    if (listeners_[i].address.contains(remote.address)) return flow;
    if (!first) first = flow;
  }
  return first;
}

Flow Listeners::advertised_core_flow(const Flow& phone, const Flow& core) const {
  if (!listeners_[phone.listener].shared || phone.is_stream()) return core;
  for (size_t i = 0; i < listeners_.size(); ++i) {
    const Flow flow{core.remote, static_cast<uint8_t>(i), core.transport};
    if (listeners_[i].shared && listeners_[i].side == Side::core && can_carry(flow)) return flow;
  }
  return core;
}

bool Listeners::is_ours(const sip::Uri& uri) const {
  const auto address = uri.is_sip() ? inet::Address::parse(uri.host) : std::nullopt;
  if (!address) return false;
  return is_ours(inet::Endpoint{
      *address, uri.port != 0 ? uri.port : inet::default_port(uri.transport().value_or(Transport::udp))});
}

bool Listeners::is_ours(const inet::Endpoint& endpoint) const {
  const uint16_t port = endpoint.port;
  return std::any_of(listeners_.begin(), listeners_.end(), [&](const config::Listener& listener) {
    return listener.address.address == endpoint.address &&
           (std::count(listener.ports.begin(), listener.ports.end(), port) > 0 ||
            (listener.ipsec && listener.ipsec->server_port == port));
  });
}

}  // namespace sos::routing
