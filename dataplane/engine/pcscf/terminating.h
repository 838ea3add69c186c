// Requests from the core to a phone, and the phone's responses to them (TS 24.229 5.2.6.4).
#pragma once

#include "dataplane/engine/pcscf/calls.h"
#include "dataplane/engine/pcscf/registrations.h"
#include "dataplane/engine/role/role.h"

namespace sos::pcscf {

class Terminating {
 public:
  Terminating(const proxy::LocalNode& node, Counters& counters, const Registrations& registrations,
              const Calls& calls)
      : node_(node), counters_(counters), registrations_(registrations), calls_(calls) {}

  // `token` is that of `routes`: from our Path, or from our Record-Route.
  void decide(const proxy::Incoming& request, const proxy::RouteSet& routes, const proxy::RouteToken& token,
              role::Decision& decision) const;
  void on_response(const proxy::Incoming& response, const proxy::BranchToken& token, proxy::Edits& edits,
                   role::Scratch& scratch);

 private:
  // Returns the flow on which the phone listens.
  Flow decide_initial(const proxy::Incoming& request, const proxy::RouteToken& path,
                      role::Decision& decision) const;
  void stay_in_dialog(const proxy::Incoming& request, const proxy::RouteToken& token,
                      role::Decision& decision) const;
  bool keeps_record_route(const proxy::Incoming& response) const;

  const proxy::LocalNode& node_;
  Counters& counters_;
  const Registrations& registrations_;
  const Calls& calls_;
};

}  // namespace sos::pcscf
