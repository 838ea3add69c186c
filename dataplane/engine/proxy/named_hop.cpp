#include "dataplane/engine/proxy/named_hop.h"

#include <algorithm>
#include <cmath>
#include <tuple>

#include "parsers/sip/lists.h"

namespace sos::proxy {
namespace {

using routing::NameTarget;

// Null if the host is no name, or one without an answer.
const std::vector<NameTarget>* targets_named_by(const sip::Uri& next, const LocalNode& node,
                                                routing::NameKey& unknown) {
  if (!config::is_domain(next.host) || node.snapshot == nullptr) return nullptr;
  const auto key = routing::NameQuery::of(next).key();
  const std::vector<NameTarget>* targets = node.snapshot->resolve(key.view());
  if (targets == nullptr) unknown = key;
  return targets;
}

std::optional<Flow> flow_to(const inet::Endpoint& endpoint, Transport transport, const LocalNode& node) {
  return node.listeners.is_ours(endpoint) ? std::nullopt
                                          : node.listeners.toward(Side::core, endpoint, transport);
}

inet::Endpoint endpoint_at(const inet::Address& address, const sip::Uri& uri) {
  return {address, uri.port != 0 ? uri.port : inet::default_port(uri.transport().value_or(Transport::udp))};
}

// Weights count as among the members of a pool. A target that is also a member, and is down, goes last.
Hops in_order(const std::vector<NameTarget>& targets, uint64_t hash, const LocalNode& node) {
  std::array<std::tuple<bool, uint16_t, double, size_t>, routing::most_name_targets> ranks;
  const size_t count = std::min(targets.size(), ranks.size());
  for (size_t i = 0; i < count; ++i) {
    const routing::Member* member = node.snapshot->member_at(targets[i].endpoint, targets[i].transport);
    const double uniform = (static_cast<double>(targets[i].endpoint.hash(hash) >> 12) + 0.5) * 0x1p-52;
    ranks[i] = {member != nullptr && member->state->health().down != 0, targets[i].priority,
                -std::log(uniform) / targets[i].weight, i};
  }
  std::sort(ranks.begin(), ranks.begin() + count);
  Hops hops;
  for (size_t i = 0; i < count; ++i) {
    const NameTarget& target = targets[std::get<size_t>(ranks[i])];
    if (const auto flow = flow_to(target.endpoint, target.transport, node)) hops.push(*flow);
  }
  return hops;
}

}  // namespace

sip::Uri with_maddr_as_host(sip::Uri uri) {
  if (uri.parameters.size() < std::string_view(";maddr=x").size()) return uri;
  const std::string_view maddr = sip::find_parameter(uri.parameters, "maddr").value_or("");
  if (!maddr.empty()) uri.host = maddr;
  return uri;
}

Hops hops_named_by(const sip::Uri& uri, uint64_t hash, const LocalNode& node, routing::NameKey& unknown) {
  const sip::Uri next = with_maddr_as_host(uri);
  Hops hops;
  if (!next.is_sip()) return hops;
  if (const auto address = inet::Address::parse(next.host)) {
    if (const auto flow =
            flow_to(endpoint_at(*address, next), next.transport().value_or(Transport::udp), node))
      hops.push(*flow);
  } else if (const std::vector<NameTarget>* targets = targets_named_by(next, node, unknown)) {
    hops = in_order(*targets, hash, node);
  }
  return hops;
}

void look_up_early(const sip::Uri& uri, const LocalNode& node, output::Sink& sink) {
  const sip::Uri next = with_maddr_as_host(uri);
  routing::NameKey unknown;
  if (next.is_sip() && !inet::Address::parse(next.host)) targets_named_by(next, node, unknown);
  if (unknown.size() > 0) sink.want_name(unknown.view());
}

Flow hop_in_dialog(const sip::Uri& uri, const Flow& usual, const LocalNode& node, routing::NameKey& unknown) {
  const sip::Uri next = with_maddr_as_host(uri);
  if (!next.is_sip()) return usual;
  const std::optional<Transport> asked = next.transport();
  const auto is_usual = [&](const inet::Endpoint& endpoint) {
    return usual.remote == endpoint && asked.value_or(usual.transport) == usual.transport;
  };
  if (const auto address = inet::Address::parse(next.host)) {
    const inet::Endpoint endpoint = endpoint_at(*address, next);
    // A URI that states no transport must not take a dialog off TLS.
    const bool keeps_tls = usual.transport == Transport::tls && !asked && usual.remote.address == *address;
    if (is_usual(endpoint) || keeps_tls) return usual;
    return flow_to(endpoint, asked.value_or(Transport::udp), node).value_or(usual);
  }
  const std::vector<NameTarget>* targets = targets_named_by(next, node, unknown);
  if (targets == nullptr ||
      std::ranges::any_of(*targets, [&](const NameTarget& each) { return is_usual(each.endpoint); }))
    return usual;
  const Hops hops = in_order(*targets, 0, node);
  return hops.empty() ? usual : hops[0];
}

}  // namespace sos::proxy
