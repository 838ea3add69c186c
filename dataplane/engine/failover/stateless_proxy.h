// Forwarding without a transaction (RFC 3261 16.11). The branch and the member come from a hash of the
// request, so its retransmissions, its CANCEL and the ACK of its failure all go the same way.
#pragma once

#include "dataplane/engine/failover/server_side.h"

namespace sos::failover {

class StatelessProxy {
 public:
  // A request that is ready to be sent. `bytes` holds until the proxy's next call.
  struct Prepared {
    const sip::MessageBuffer& bytes;
    Flow flow;
  };

  StatelessProxy(const proxy::LocalNode& node, proxy::Sender& sender, Counters& counters)
      : node_(node), sender_(sender), counters_(counters) {}

  // Returns nothing if no member has an address.
  std::optional<Prepared> prepare(const proxy::Incoming& request, const Forwarding& forwarding,
                                  const TransactionUser& user);
  void on_response(const Relayed& relayed, TransactionUser& user);

 private:
  bool calls_for_redirect(const Relayed& relayed) const;

  const proxy::LocalNode& node_;
  proxy::Sender& sender_;
  Counters& counters_;
  sip::MessageBuffer out_, routes_;
};

}  // namespace sos::failover
