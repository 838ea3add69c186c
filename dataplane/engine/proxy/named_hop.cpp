#include "dataplane/engine/proxy/named_hop.h"

namespace sos::proxy {

std::optional<Flow> hop_named_by(const sip::Uri& uri, const LocalNode& node, routing::NameKey& unknown) {
  if (!uri.is_sip() || node.listeners.is_ours(uri)) return std::nullopt;
  const Transport transport = uri.transport().value_or(Transport::udp);
  if (const auto address = inet::Address::parse(uri.host)) {
    return node.listeners.toward(
        Side::core, {*address, uri.port != 0 ? uri.port : inet::default_port(transport)}, transport);
  }
  if (!config::is_domain(uri.host) || node.snapshot == nullptr) return std::nullopt;
  const auto key = routing::NameQuery{uri.host, uri.port, transport}.key();
  const std::vector<routing::NameTarget>* targets = node.snapshot->resolve(key.view());
  if (targets == nullptr) {
    unknown = key;
    return std::nullopt;
  }
  for (const routing::NameTarget& target : *targets) {
    if (const auto flow = node.listeners.toward(Side::core, target.endpoint, transport)) return flow;
  }
  return std::nullopt;
}

std::optional<Flow> hop_named_by(const sip::Uri& uri, const LocalNode& node, output::Sink& sink) {
  routing::NameKey unknown;
  const std::optional<Flow> flow = hop_named_by(uri, node, unknown);
  if (unknown.size() > 0) sink.want_name(unknown.view());
  return flow;
}

}  // namespace sos::proxy
