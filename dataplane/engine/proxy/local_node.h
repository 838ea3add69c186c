// What the engine knows of the node that it runs on: its listeners, its token keys and its routing config.
// The Engine owns it, and changes it only between two messages. All other parts only read it.
#pragma once

#include <array>

#include "dataplane/base/affinity.h"
#include "dataplane/engine/proxy/tokens.h"
#include "dataplane/engine/routing/snapshot.h"

namespace sos::proxy {

struct LocalNode {
  const routing::Listeners& listeners;
  Tokens tokens;
  size_t worker = 0;                                // also its number as a reader of the snapshot's matcher
  const routing::Snapshot* snapshot = nullptr;      // null until there is routing config
  bool draining = false;                            // OPTIONS to a listener gets 503; calls are still routed
  std::array<Side, config::max_listeners> sides{};  // of each listener's peers, as the role sees them
  size_t workers = 1;

  Side side(const Flow& flow) const { return sides[flow.listener]; }
  bool owns(const inet::Address& phone) const { return owner_of(phone, workers) == worker; }
  // The value for the Via parameter `keep` in a response to `flow` (RFC 6223); 0 for none.
  uint32_t keep_interval(const Flow& flow) const {
    return snapshot != nullptr && side(flow) == Side::access ? snapshot->policy().keep_interval_s : 0;
  }
};

}  // namespace sos::proxy
