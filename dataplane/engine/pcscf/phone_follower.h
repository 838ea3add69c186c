// Moves a call when its phone turns up on another flow.
//
// A call over IPsec never moves, since its security association says where the phone is. A call over TLS
// moves only to another TLS connection.
//
// A call stays with its worker when it moves to an address of another. That one has the phone's registrations
// from then on, and is asked to pass them on, beginning with any that it has already.
#pragma once

#include <vector>

#include "dataplane/engine/failover/stateful_proxy.h"
#include "dataplane/engine/pcscf/calls.h"
#include "dataplane/engine/pcscf/registrations.h"

namespace sos::pcscf {

class PhoneFollower {
 public:
  PhoneFollower(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
                const Registrations& registrations, failover::StatefulProxy& stateful, Calls& calls)
      : node_(node),
        sink_(sink),
        counters_(counters),
        registrations_(registrations),
        stateful_(stateful),
        calls_(calls) {}

  // Notes in `state` what a later registration of the INVITE's sender will be known by.
  void recognise_phone(const proxy::Incoming& request, CallState& state) const;

  // For any request that the phone sends in the call.
  void on_heard(Call& call, const proxy::Incoming& request, bool refreshes_target);
  // `requested` is when the REGISTER came.
  void on_registered(const Binding& binding, TimePoint requested, TimePoint now);
  // For a registration at this worker, or one that another has passed on.
  void follow_registration(const output::RegisteredPhone& phone, TimePoint now);
  // A call has come to an address of this worker.
  void on_moved_call(const output::MovedCall& call, TimePoint now);
  void on_connection_closed(const Flow& flow, TimePoint now);
  void after_restart(Call& call, TimePoint now);

 private:
  void on_new_address(Call& call, const proxy::Incoming& request) const;
  uint64_t claimed_user(const proxy::Incoming& request) const;
  void ask_for_registrations(const output::MovedCall& call);
  TimePoint& passed_on_until(const inet::Address& address) {
    return passed_on_until_[address.hash() % passed_on_until_.size()];
  }
  void on_flow_lost(Call& call, TimePoint now);
  void move(Call& call, const Flow& to, bool with_responses, TimePoint now);

  const proxy::LocalNode& node_;
  output::Sink& sink_;
  Counters& counters_;
  const Registrations& registrations_;
  failover::StatefulProxy& stateful_;
  Calls& calls_;
  // By a hash of the address. Two that share a place only cost a needless message.
  std::vector<TimePoint> passed_on_until_ = std::vector<TimePoint>(4096);
};

}  // namespace sos::pcscf
