// The 380 that sends a phone to another way of making its emergency call (TS 24.229 5.2.10.5, 7.6).
#pragma once

#include "dataplane/engine/pcscf/registrations.h"
#include "dataplane/engine/proxy/edits.h"
#include "parsers/sip/via.h"

namespace sos::pcscf {

class Redirector {
 public:
  Redirector(const proxy::LocalNode& node, const Registrations& registrations)
      : node_(node), registrations_(registrations) {}

  proxy::Reply give_up(const Flow& phone, const sip::Via& via, std::string_view service);

  // For an emergency REGISTER that nobody has taken.
  proxy::Reply refuse_registration(const Flow& phone);

 private:
  void write_body(const config::Policy& policy, std::string_view action);

  const proxy::LocalNode& node_;
  const Registrations& registrations_;
  const config::Policy default_policy_;
  text::Buffer<512> headers_;
  text::Buffer<2048> body_;
};

}  // namespace sos::pcscf
