// Host names and what they stand for (RFC 3263). A snapshot holds the answers from DNS.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "parsers/inet/address.h"

namespace sos::routing {

using NameKey = text::Buffer<280>;

// What a URI asks of DNS. With a port it means A and AAAA; without, SRV first.
struct NameQuery {
  std::string_view host;
  uint16_t port = 0;
  inet::Transport transport = inet::Transport::udp;

  // "transport/port/host", in lower case.
  NameKey key() const;
  static std::optional<NameQuery> from_key(std::string_view key);
};

struct NameTarget {
  inet::Endpoint endpoint;
  uint16_t priority = 0;  // from SRV
  uint16_t weight = 1;
  bool operator==(const NameTarget&) const = default;
};

// By NameQuery::key. Each name's targets are sorted by priority, the best first.
using Names = std::map<std::string, std::vector<NameTarget>, std::less<>>;

}  // namespace sos::routing
