// Host names and what they stand for (RFC 3263). A snapshot holds the answers from DNS.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "parsers/inet/address.h"
#include "parsers/sip/uri.h"

namespace sos::routing {

using NameKey = text::Buffer<280>;

constexpr size_t most_name_targets = 32;

// What a URI asks of DNS. With a port that is A and AAAA. Without one SRV comes first, and before that NAPTR,
// unless the URI states its transport.
struct NameQuery {
  std::string_view host;
  uint16_t port = 0;
  inet::Transport transport = inet::Transport::udp;  // if it states none: UDP, or TLS for sips:
  bool states_transport = true;

  static NameQuery of(const sip::Uri& uri);
  // "transport/port/host", in lower case. Where DNS chooses the transport, that is "any", or "sec" for sips:.
  NameKey key() const;
  static std::optional<NameQuery> from_key(std::string_view key);
};

struct NameTarget {
  inet::Endpoint endpoint;
  uint16_t priority = 0;  // lower goes first
  uint32_t weight = 1;    // its share among those of its priority
  inet::Transport transport = inet::Transport::udp;
  bool operator==(const NameTarget&) const = default;
};

// By NameQuery::key. Each name's targets are sorted by priority, the best first.
using Names = std::map<std::string, std::vector<NameTarget>, std::less<>>;

}  // namespace sos::routing
