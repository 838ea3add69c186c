// Host names and what they stand for (RFC 3263). The runtime asks DNS; a snapshot only holds the answers.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "parsers/inet/address.h"

namespace sos::routing {

// What a URI asks of DNS. With a port it means A and AAAA; without, SRV first.
struct NameQuery {
  std::string_view host;
  uint16_t port = 0;
  inet::Transport transport = inet::Transport::udp;

  // "transport/port/host", in lower case.
  text::Buffer<280> key() const;
  static std::optional<NameQuery> from_key(std::string_view key);
};

struct NameTarget {
  inet::Endpoint endpoint;
  uint16_t priority = 0;  // from SRV
  uint16_t weight = 1;
  bool operator==(const NameTarget&) const = default;
};

// By NameQuery::key, each with its best priority first.
using Names = std::map<std::string, std::vector<NameTarget>, std::less<>>;

}  // namespace sos::routing
