// Security agreement with a phone, and what its associations mean for its requests (RFC 3329; TS 33.203 7;
// TS 24.229 5.2.2.2).
#pragma once

#include "dataplane/engine/ipsec/associations.h"
#include "dataplane/engine/pcscf/registrations.h"
#include "dataplane/engine/role/decision.h"

namespace sos::pcscf {

class Agreements {
 public:
  Agreements(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
             Registrations& registrations)
      : node_(node),
        counters_(counters),
        registrations_(registrations),
        associations_(node, sink, counters, registrations.capacity()) {}

  // Returns false for a temporary association, whose sender has yet to answer the challenge.
  bool is_authenticated(const Flow& flow) const;

  // Checks a request that is to be forwarded against its association, and may refuse it. One with emergency
  // priority is refused only if it offers no algorithm that we allow.
  void screen_from_phone(const proxy::Incoming& request, const proxy::RouteSet& routes, bool privileged,
                         role::Decision& decision) const;
  // Moves a request for a protected phone onto the association that is in use.
  void screen_to_phone(role::Decision& decision, TimePoint now) const;

  // The core's 401 to a REGISTER that came on `flow`. `offer` is absent if it made none, or for a repeated
  // 401.
  void on_challenge(const proxy::Incoming& response, const Flow& flow, uint64_t transaction,
                    const std::optional<ipsec::Offer>& offer, proxy::Edits& edits, role::Scratch& scratch);
  // For the core's 2xx to a protected REGISTER, call on_accepted(), then learn its contacts, then call
  // on_registered().
  void on_accepted(const Flow& flow, TimePoint now);
  void on_registered(const Flow& flow, TimePoint granted_until, TimePoint now);

  // The core has refused a REGISTER on `flow`. If that answered a challenge, its association ends
  // (TS 33.203 7.3.1).
  void on_refused(const Flow& flow, TimePoint now);

  // For every request and response to or from a protected `flow`.
  void follow_call(const proxy::Incoming& message, const Flow& flow);

  ipsec::Associations& associations() { return associations_; }
  const ipsec::Associations& associations() const { return associations_; }

 private:
  void screen_register(const proxy::Incoming& request, const ipsec::Association* carrier,
                       role::Decision& decision) const;
  // False if the request names ipsec-3gpp, and nothing that we allow.
  bool read_offer(const proxy::Incoming& request, uint64_t user, bool sos,
                  std::optional<ipsec::Offer>& result) const;
  bool verifies(const sip::Message& request, const ipsec::Association& carrier) const;
  void ask_for_agreement(const Flow& flow, role::Decision& decision, const char* reason) const;

  const proxy::LocalNode& node_;
  Counters& counters_;
  Registrations& registrations_;
  ipsec::Associations associations_;
};

}  // namespace sos::pcscf
