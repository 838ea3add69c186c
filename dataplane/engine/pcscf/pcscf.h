// The P-CSCF role: decides on each request, and says how each response is passed on.
#pragma once

#include "dataplane/base/affinity.h"
#include "dataplane/engine/pcscf/call_tracker.h"
#include "dataplane/engine/pcscf/own_headers.h"
#include "dataplane/engine/pcscf/recognition.h"
#include "dataplane/engine/pcscf/redirector.h"
#include "dataplane/engine/pcscf/reg_events.h"
#include "dataplane/engine/pcscf/register_watcher.h"
#include "dataplane/engine/pcscf/targets.h"
#include "dataplane/engine/pcscf/terminating.h"

namespace sos::pcscf {

class Pcscf : public role::Role {
 public:
  Pcscf(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
        failover::StatefulProxy& stateful, const config::Tables& sizes,
        const config::PolicyControl& policy_control);

  void decide(const proxy::Incoming& request, const proxy::RouteSet& routes,
              Decision& decision) const override;
  void commit(const proxy::Incoming& request, Decision& decision) override;
  void on_response(const proxy::Incoming& response, const proxy::BranchToken& token, proxy::Edits& edits,
                   role::Scratch& scratch) override;

  const failover::TargetSource& targets() const override { return targets_; }
  // The role's text is a parameter for our Via if it begins with a semicolon, and else the charging vector.
  void write_headers(const failover::Origin& origin, std::string_view role_text,
                     const failover::Target& target, sip::MessageBuffer& out) const override {
    write_own_headers(node_, origin, role_text.starts_with(';') ? "" : role_text, target, out);
  }
  std::string_view via_parameters(std::string_view role_text) const override {
    return role_text.starts_with(';') ? role_text : "";
  }
  proxy::Reply give_up(const Flow& phone, const sip::Via& via, std::string_view service) override {
    return redirector_.give_up(phone, via, service);
  }

  proxy::Reply give_up_registering(const failover::Origin& origin) override;

  uint64_t caller_of(const failover::Origin& origin, const sip::Message& /*request*/) const override {
    return origin.source.remote.address.subscriber().hash();
  }
  void on_taken(const failover::Origin& origin, const failover::Target& target,
                const proxy::Incoming& response) override {
    tracker_.on_taken(origin, target.flow, response);
  }
  void on_caller_heard(const failover::Origin& origin, const proxy::Incoming& request) override {
    tracker_.on_caller_heard(origin, request);
  }
  void on_ended(const failover::Origin& origin, bool /*may_yet_be_answered*/, TimePoint now) override {
    tracker_.on_ended(origin, now);
    policy_.on_ended(origin, now);
  }
  Owner owner_of(const failover::Origin& origin) const override {
    return {static_cast<uint8_t>(config::Role::pcscf), sos::affinity_of(origin.source.remote.address)};
  }
  void save_pending(const failover::Origin& origin, tables::Packer& out) const override {
    tracker_.save_pending(origin, out);
  }
  void resume_pending(const failover::Origin& /*origin*/, const routing::Route* /*route*/,
                      std::string_view saved, TimePoint now) override {
    tracker_.resume_pending(saved, now);
  }

  PhoneFollower& follower() { return tracker_.follower(); }
  void on_connection_closed(const Flow& flow, TimePoint now);
  void on_accepted_bye(const output::AcceptedBye& bye, TimePoint now);
  void on_timer(TimePoint now) override;
  TimePoint next_deadline() const override;
  void restore(const output::SavedState& state, TimePoint started) override;
  bool save_again(size_t begin, size_t end) override;
  void prefault_memory() const override {
    registrations_.prefault_memory();
    calls().prefault_memory();
    sessions().prefault_memory();
  }

  ipsec::Associations& associations() { return agreements_.associations(); }
  const ipsec::Associations& associations() const { return agreements_.associations(); }
  const Calls& calls() const { return tracker_.calls(); }
  PolicyControl& policy() { return policy_; }
  const Sessions& sessions() const { return policy_.sessions(); }
  const Registrations& registrations() const { return registrations_; }

 private:
  bool is_ping(const proxy::Incoming& request, const proxy::RouteSet& routes) const;

  void from_phone(const proxy::Incoming& request, const proxy::RouteSet& routes, Decision& decision) const;
  Caller find_caller(const proxy::Incoming& request) const;
  void from_phone_in_dialog(const proxy::Incoming& request, const proxy::RouteSet& routes,
                            const proxy::RouteToken& token, Decision& decision) const;
  void from_phone_without_token(const proxy::Incoming& request, const Recognition& recognition,
                                const Caller& caller, Decision& decision) const;
  void from_core(const proxy::Incoming& request, const proxy::RouteSet& routes, Decision& decision) const;
  void on_response_to_bye(const proxy::Incoming& response, const proxy::BranchToken& token);
  void on_response_from_core(const proxy::Incoming& response, const proxy::BranchToken& token,
                             proxy::Edits& edits, role::Scratch& scratch);

  const proxy::LocalNode& node_;
  output::Sink& sink_;
  Counters& counters_;
  Registrations registrations_;
  Agreements agreements_;
  CallTracker tracker_;
  RegisterWatcher register_watcher_;
  RegEvents reg_events_;
  Terminating terminating_;
  Redirector redirector_;
  CallRelease release_;
  PolicyControl policy_;
  Targets targets_;
};

}  // namespace sos::pcscf
