// The P-CSCF role: decides on each request, and says how each response is passed on.
#pragma once

#include "dataplane/engine/pcscf/recognition.h"
#include "dataplane/engine/pcscf/redirector.h"
#include "dataplane/engine/pcscf/register_watcher.h"

namespace sos::pcscf {

bool is_psap_callback(const sip::Message& request);

class Pcscf : public role::Role {
 public:
  Pcscf(proxy::Context& context, const config::Tables& sizes);

  void decide(const proxy::Incoming& request, const proxy::RouteSet& routes, Decision& decision) override;
  void commit(const proxy::Incoming& request, Decision& decision) override;
  void on_response(const proxy::Incoming& response, const proxy::BranchToken& token,
                   proxy::Edits& edits) override;
  proxy::Reply give_up(const Flow& phone, const sip::Via& via, std::string_view service) override {
    return redirector_.give_up(phone, via, service);
  }

  ipsec::Associations& associations() { return agreements_.associations(); }
  const ipsec::Associations& associations() const { return agreements_.associations(); }
  Registrations& registrations() { return registrations_; }
  const Registrations& registrations() const { return registrations_; }

 private:
  bool is_privileged(const proxy::Incoming& message) const;
  bool is_ping(const proxy::Incoming& request, const proxy::RouteSet& routes) const;

  void from_phone(const proxy::Incoming& request, const proxy::RouteSet& routes, Decision& decision);
  void from_phone_in_dialog(const proxy::Incoming& request, const proxy::RouteSet& routes,
                            const proxy::RouteToken& token, Decision& decision) const;
  void from_phone_without_token(const proxy::Incoming& request, const Recognition& recognition,
                                const Caller& caller, Decision& decision);
  void from_core(const proxy::Incoming& request, const proxy::RouteSet& routes, Decision& decision);
  Flow dialog_core_of(const proxy::Incoming& request);

  proxy::Context& context_;
  Registrations registrations_;
  Agreements agreements_;
  RegisterWatcher register_watcher_;
  Redirector redirector_;
};

}  // namespace sos::pcscf
