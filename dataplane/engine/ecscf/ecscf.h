// The E-CSCF role (TS 24.229 5.11): it takes emergency requests from P-CSCFs, and routes them to PSAPs. This
// class passes each message to the part that has the rules for it, and writes our own headers.
#pragma once

#include "dataplane/engine/ecscf/dialog_requests.h"
#include "dataplane/engine/ecscf/initial_requests.h"
#include "dataplane/engine/ecscf/interventions.h"
#include "dataplane/engine/ecscf/lookup_targets.h"
#include "dataplane/engine/ecscf/notifier.h"
#include "dataplane/engine/ecscf/responses.h"
#include "dataplane/engine/role/role.h"
#include "dataplane/engine/role/steering.h"

namespace sos::ecscf {

// All peers are in the core, and a call belongs to the worker that its Call-ID chooses.
const role::Steering& steering();

class Ecscf : public role::Role {
 public:
  Ecscf(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
        failover::StatefulProxy& stateful, const config::Tables& sizes);

  void decide(const proxy::Incoming& request, const proxy::RouteSet& routes,
              role::Decision& decision) const override;
  void commit(const proxy::Incoming& request, role::Decision& decision) override;
  void on_response(const proxy::Incoming& response, const proxy::BranchToken& token, proxy::Edits& edits,
                   role::Scratch& scratch) override {
    responses_.on_response(response, token, edits, scratch);
  }

  const failover::TargetSource& targets() const override { return targets_; }
  void write_headers(const failover::Origin& origin, std::string_view charging_lines,
                     const failover::Target& target, sip::MessageBuffer& out) const override;
  proxy::Reply give_up(const Flow& caller, const sip::Via& via, std::string_view service) override;
  uint64_t caller_of(const failover::Origin& origin, const sip::Message& request) const override;
  void on_ended(const failover::Origin& origin, bool may_yet_be_answered, TimePoint now) override;
  Owner owner_of(const failover::Origin& origin) const override {
    return {static_cast<uint8_t>(config::Role::ecscf), origin.call};
  }
  void save_pending(const failover::Origin& origin, tables::Packer& out) const override;
  void resume_pending(const failover::Origin& origin, const routing::Route* route, std::string_view saved,
                      TimePoint now) override;

  void on_timer(TimePoint now) override;
  TimePoint next_deadline() const override {
    return std::min(dialogs_.next_deadline(), subscriptions_.next_deadline());
  }
  void restore(const output::SavedState& state, TimePoint started) override;
  bool save_again(size_t begin, size_t end) override;
  void prefault_memory() const override {
    dialogs_.prefault_memory();
    subscriptions_.prefault_memory();
  }

  const Dialogs& dialogs() const { return dialogs_; }
  const Subscriptions& subscriptions() const { return subscriptions_; }
  Interventions& interventions() { return interventions_; }

 private:
  const proxy::LocalNode& node_;
  Locator locator_;
  Subscriptions subscriptions_;
  Dialogs dialogs_;
  LookupTargets targets_;
  InitialRequests initial_requests_;
  DialogRequests dialog_requests_;
  Responses responses_;
  Interventions interventions_;
  Notifier notifier_;
};

}  // namespace sos::ecscf
