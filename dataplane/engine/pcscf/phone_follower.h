// Moves a call when its phone turns up on another flow.
//
// A call over IPsec never moves, since its security association says where the phone is. A call over TLS
// moves only to another TLS connection.
#pragma once

#include "dataplane/engine/failover/stateful_proxy.h"
#include "dataplane/engine/pcscf/calls.h"
#include "dataplane/engine/pcscf/registrations.h"

namespace sos::pcscf {

class PhoneFollower {
 public:
  PhoneFollower(Counters& counters, const Registrations& registrations, failover::StatefulProxy& stateful,
                Calls& calls)
      : counters_(counters), registrations_(registrations), stateful_(stateful), calls_(calls) {}

  // Notes in `state` what a later registration of the INVITE's sender will be known by.
  void recognise_phone(const proxy::Incoming& request, CallState& state) const;

  // For any request that the phone sends in the call.
  void on_heard(Call& call, const proxy::Incoming& request, bool refreshes_target);
  // `requested` is when the REGISTER came.
  void on_registered(const Binding& binding, TimePoint requested, TimePoint now);
  void on_connection_closed(const Flow& flow, TimePoint now);
  void after_restart(Call& call, TimePoint now);

 private:
  void on_flow_lost(Call& call, TimePoint now);
  void move(Call& call, const Flow& to, bool with_responses, TimePoint now);

  Counters& counters_;
  const Registrations& registrations_;
  failover::StatefulProxy& stateful_;
  Calls& calls_;
};

}  // namespace sos::pcscf
