// Ends an answered call on the network's behalf, by a BYE to each end (TS 24.229 5.2.8.1.2).
#pragma once

#include "dataplane/engine/failover/stateful_proxy.h"
#include "dataplane/engine/ipsec/associations.h"
#include "dataplane/engine/pcscf/calls.h"
#include "dataplane/engine/pcscf/sessions.h"

namespace sos::pcscf {

class CallRelease {
 public:
  CallRelease(const proxy::LocalNode& node, Counters& counters, Calls& calls,
              ipsec::Associations& associations, failover::StatefulProxy& stateful,
              failover::TransactionUser& user)
      : node_(node),
        counters_(counters),
        calls_(calls),
        associations_(associations),
        stateful_(stateful),
        user_(user) {}

  // It does nothing if the call is not in the table of calls, or its phone has left the session's address.
  void release(const Session& session, TimePoint now);

 private:
  void send_bye(const Session& session, failover::Forwarding& forwarding, bool to_phone, TimePoint now);

  const proxy::LocalNode& node_;
  Counters& counters_;
  Calls& calls_;
  ipsec::Associations& associations_;
  failover::StatefulProxy& stateful_;
  failover::TransactionUser& user_;
};

}  // namespace sos::pcscf
