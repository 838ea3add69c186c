// Forwarding without a transaction (RFC 3261 16.11). The branch and the member come from a hash of the
// request, so its retransmissions, its CANCEL and the ACK of its failure all go the same way.
#pragma once

#include "dataplane/engine/failover/server_side.h"

namespace sos::proxy {

class StatelessProxy {
 public:
  explicit StatelessProxy(Context& context) : context_(context) {}

  // Writes the request into the context's draft, and says where it is to go. Nothing if no member can take
  // it.
  std::optional<Hop> draft(const Incoming& request, const Forwarding& forwarding);
  void on_response(const Relayed& relayed);

 private:
  bool calls_for_redirect(const Relayed& relayed) const;

  Context& context_;

  MessageBuffer fixed_routes_;
};

}  // namespace sos::proxy
