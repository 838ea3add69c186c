// Keeps the table of calls up to date, from the messages that begin, change and end their dialogs.
#pragma once

#include "dataplane/engine/failover/stateful_proxy.h"
#include "dataplane/engine/pcscf/calls.h"
#include "dataplane/engine/pcscf/phone_follower.h"
#include "dataplane/engine/pcscf/registrations.h"

namespace sos::pcscf {

class CallTracker {
 public:
  CallTracker(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
              const Registrations& registrations, failover::StatefulProxy& stateful, size_t capacity)
      : counters_(counters),
        stateful_(stateful),
        calls_(node, sink, counters, capacity),
        follower_(node, sink, counters, registrations, stateful, calls_) {}

  // For a new INVITE that is about to be forwarded.
  void on_invite(const proxy::Incoming& request, proxy::Marks marks);
  // For a PSAP's INVITE to the phone, as it is about to be forwarded.
  void on_callback(const proxy::Incoming& request, const failover::Forwarding& forwarding,
                   role::Scratch& scratch);
  // See TransactionUser.
  void on_taken(const failover::Origin& origin, const Flow& member, const proxy::Incoming& response);
  void on_caller_heard(const failover::Origin& origin, const proxy::Incoming& request);
  void on_ended(const failover::Origin& origin, TimePoint now);
  void save_pending(const failover::Origin& origin, tables::Packer& out) const;
  void resume_pending(std::string_view saved, TimePoint now);
  void restore(const output::SavedState& state, TimePoint now);
  // For a response from 101 to 299 to a new INVITE. `routes` is as in Leg, and
  // absent if the response lacks our Record-Route.
  void on_dialog_begun(const proxy::Incoming& response, const proxy::BranchToken& token,
                       std::optional<std::string_view> routes, std::string_view target);
  // For a response above 100 to any other request but BYE, from either side.
  void on_dialog_response(const proxy::Incoming& response, const proxy::BranchToken& token);

  void on_bye_accepted(const output::AcceptedBye& bye, TimePoint now);
  void on_bye_refused(const proxy::Incoming& response, const proxy::BranchToken& token);

  // For a request in the dialog, from either side. `token` is the dialog's.
  void on_dialog_request(const proxy::Incoming& request, const proxy::RouteToken& token);

  PhoneFollower& follower() { return follower_; }
  Calls& calls() { return calls_; }
  const Calls& calls() const { return calls_; }

 private:
  Call* entry_of(const failover::Origin& origin) const;
  Call* adopt(const proxy::Incoming& request, const proxy::RouteToken& token);
  void try_other_way(Call& call, Leg leg, const proxy::Incoming& answer);
  void end_dialog(Call& call, uint64_t tag, EndingBye bye, TimePoint now);

  // Returns true if the leg has changed.
  bool refresh_target(Call& call, uint64_t tag, std::string_view target);

  Counters& counters_;
  const failover::StatefulProxy& stateful_;
  Calls calls_;
  PhoneFollower follower_;
};

}  // namespace sos::pcscf
