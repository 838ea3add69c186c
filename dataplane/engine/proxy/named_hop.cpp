#include "dataplane/engine/proxy/named_hop.h"
#include "parsers/sip/lists.h"

namespace sos::proxy {
namespace {

// `usual` is preferred if the URI leads to it too.
std::optional<Flow> find_hop(const sip::Uri& uri, const Flow* usual, const LocalNode& node,
                             routing::NameKey& unknown) {
  const sip::Uri next = with_maddr_as_host(uri);
  if (!next.is_sip()) return std::nullopt;
  const std::optional<Transport> asked = next.transport();
  const Transport transport = asked.value_or(Transport::udp);
  const auto is_usual = [&](const inet::Endpoint& endpoint) {
    return usual != nullptr && usual->remote == endpoint &&
           asked.value_or(usual->transport) == usual->transport;
  };
  if (const auto address = inet::Address::parse(next.host)) {
    const inet::Endpoint endpoint{*address, next.port != 0 ? next.port : inet::default_port(transport)};
    // A URI that states no transport must not take a dialog off TLS.
    const bool keeps_tls =
        usual != nullptr && usual->transport == Transport::tls && !asked && usual->remote.address == *address;
    if (is_usual(endpoint) || keeps_tls) return *usual;
    return node.listeners.is_ours(endpoint) ? std::nullopt
                                            : node.listeners.toward(Side::core, endpoint, transport);
  }
  if (!config::is_domain(next.host) || node.snapshot == nullptr) return std::nullopt;

  const auto key = routing::NameQuery{next.host, next.port, transport}.key();
  const std::vector<routing::NameTarget>* targets = node.snapshot->resolve(key.view());
  if (targets == nullptr) {
    unknown = key;
    return std::nullopt;
  }
  for (const routing::NameTarget& target : *targets) {
    if (is_usual(target.endpoint)) return *usual;
  }
  for (const routing::NameTarget& target : *targets) {
    if (const auto flow = node.listeners.toward(Side::core, target.endpoint, transport)) return flow;
  }
  return std::nullopt;
}

}  // namespace

sip::Uri with_maddr_as_host(sip::Uri uri) {
  if (uri.parameters.size() < std::string_view(";maddr=x").size()) return uri;
  const std::string_view maddr = sip::find_parameter(uri.parameters, "maddr").value_or("");
  if (!maddr.empty()) uri.host = maddr;
  return uri;
}

std::optional<Flow> hop_named_by(const sip::Uri& uri, const LocalNode& node, routing::NameKey& unknown) {
  return find_hop(uri, nullptr, node, unknown);
}

std::optional<Flow> hop_named_by(const sip::Uri& uri, const LocalNode& node, output::Sink& sink) {
  routing::NameKey unknown;
  const std::optional<Flow> flow = hop_named_by(uri, node, unknown);
  if (unknown.size() > 0) sink.want_name(unknown.view());
  return flow;
}

Flow hop_in_dialog(const sip::Uri& uri, const Flow& usual, const LocalNode& node, routing::NameKey& unknown) {
  return find_hop(uri, &usual, node, unknown).value_or(usual);
}

}  // namespace sos::proxy
