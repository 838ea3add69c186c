// How a role tells whose a message is. It has no state, so threads other than the workers can use it too.
#pragma once

#include <optional>

#include "dataplane/engine/proxy/route_set.h"

namespace sos::role {

// The tokens of ours that a message carries.
struct OwnTokens {
  std::optional<proxy::BranchToken> branch;  // of a response
  proxy::RouteSet routes;                    // of a request
};

class Steering {
 public:
  virtual ~Steering() = default;

  // Whether the peers of this listener count as phones or as the core.
  virtual Side side_of(const config::Listener& listener) const = 0;
  // False if this role cannot have written the token with these listeners. It then counts as forged.
  virtual bool accepts(const proxy::RouteToken& token, const routing::Listeners& listeners) const = 0;
  // Whether a response that came from one side may be passed on to the other.
  virtual bool may_relay(Side from, Side to) const = 0;
  // Messages with the same affinity are handled by the same worker, which has all of their state. A message
  // that touches no state has none, and is handled where it arrives.
  virtual std::optional<uint64_t> affinity(const proxy::Incoming& message, const OwnTokens& tokens) const = 0;
  // A guess at the same for a datagram that has not been parsed; nothing if there is no quick one.
  virtual std::optional<uint64_t> likely_affinity(std::string_view /*bytes*/, Side /*side*/) const {
    return std::nullopt;
  }
};

}  // namespace sos::role
