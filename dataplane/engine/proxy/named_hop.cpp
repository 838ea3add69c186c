#include "dataplane/engine/proxy/named_hop.h"

namespace sos::proxy {

std::optional<Flow> hop_named_by(const sip::Uri& uri, Context& context) {
  if (!uri.is_sip() || context.listeners.is_ours(uri)) return std::nullopt;
  const Transport transport = uri.transport().value_or(Transport::udp);
  if (const auto address = inet::Address::parse(uri.host)) {
    return context.listeners.toward(
        Side::core, {*address, uri.port != 0 ? uri.port : inet::default_port(transport)}, transport);
  }
  if (!config::is_domain(uri.host) || context.snapshot == nullptr) return std::nullopt;
  const auto key = routing::NameQuery{uri.host, uri.port, transport}.key();
  const std::vector<routing::NameTarget>* targets = context.snapshot->resolve(key.view());
  if (targets == nullptr) {
    context.sink.want_name(key.view());
    return std::nullopt;
  }
  for (const routing::NameTarget& target : *targets) {
    if (const auto flow = context.listeners.toward(Side::core, target.endpoint, transport)) return flow;
  }
  return std::nullopt;
}

}  // namespace sos::proxy
