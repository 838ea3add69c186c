// Requests from a phone outside a dialog (TS 24.229 5.2.2, 5.2.6.3, 5.2.10).
#pragma once

#include "dataplane/engine/pcscf/recognition.h"

namespace sos::pcscf {

// Makes the decision for one request. Each function is one step of the standard.
class Originating {
 public:
  Originating(const proxy::Incoming& request, const Caller& caller, const proxy::LocalNode& node,
              Decision& decision)
      : request_(request),
        caller_(caller),
        node_(node),
        decision_(decision),
        forwarding_(decision.forwarding) {}

  void emergency(const Recognition& recognition);
  void ordinary(const Recognition& recognition);
  void registration();

 private:
  const config::Policy& policy() const { return node_.snapshot->policy(); }
  bool admit_emergency();
  bool is_own_subscriber_abroad(const Registration& registration) const;
  bool offers_circuit_media() const;
  bool supports_proxy_require();
  void assert_identity(const Registration* registration, bool both_kinds);
  void add_priority();
  void add_charging_vector(bool toward_scscf);
  void try_scscf();
  bool follow_service_route(const Registration& registration);
  void to_ordinary_pool(std::string_view service_route);

  const proxy::Incoming& request_;
  const Caller& caller_;
  const proxy::LocalNode& node_;
  Decision& decision_;
  failover::Forwarding& forwarding_;
};

// Refuses an ordinary request, and returns false, if the policy wants its caller to be registered.
bool admit_ordinary(const proxy::Incoming& request, const Caller& caller, const config::Policy& policy,
                    Decision& decision);

// Resource-Priority, if the policy asks for it: also for the phone's later requests in the dialog.
void add_resource_priority(const config::Policy& policy, proxy::Edits& edits);

bool creates_dialog(sip::Method method);

}  // namespace sos::pcscf
