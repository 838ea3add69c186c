// Asks the network for the bearer of each emergency call and callback, and for the caller's number and cell
// (TS 23.203 6.1.10, TS 23.167 annex K). This class reads the call's SIP messages, and acts on what the
// network says. Whatever the PCRF does, only a refusal of the media or an abort can end a call.
#pragma once

#include "dataplane/engine/failover/stateful_proxy.h"
#include "dataplane/engine/pcscf/call_release.h"
#include "dataplane/engine/pcscf/session_client.h"
#include "dataplane/engine/role/decision.h"
#include "parsers/body/sdp.h"
#include "parsers/config/node_policy_control.h"

namespace sos::pcscf {

class PolicyControl {
 public:
  PolicyControl(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
                const config::PolicyControl& settings, const Calls& calls, failover::StatefulProxy& stateful,
                CallRelease& release, size_t capacity);

  bool is_on() const { return has_rx_ || has_n5_; }
  Duration longest_wait() const { return longest_wait_; }

  // For a request that is about to be forwarded, after the table of calls has seen it. It may add a header.
  void on_request(const proxy::Incoming& request, role::Decision& decision);
  // These three likewise, for responses above 100.
  void on_response(const proxy::Incoming& response, const proxy::BranchToken& token);
  void on_bye_accepted(const output::AcceptedBye& bye, TimePoint now);
  void on_bye_refused(const proxy::Incoming& response, const proxy::BranchToken& token);
  // The INVITE has had a failure.
  void on_ended(const failover::Origin& origin, TimePoint now);

  // Returns false if there is no such session.
  bool on_event(const output::PolicyEvent& event, TimePoint now);
  void on_timer(TimePoint now) { client_.on_timer(now); }
  void restore(const output::SavedState& state, TimePoint now);

  Sessions& sessions() { return sessions_; }
  const Sessions& sessions() const { return sessions_; }

 private:
  void begin(const proxy::Incoming& invite, const role::Decision& decision, const inet::Address& phone);
  Session* session_of(const proxy::Incoming& message, const Call* call, const inet::Address& home) const;
  void on_bye(Session& session, const proxy::Incoming& bye, const role::Decision& decision);

  void on_dialog_request(Session& known, const proxy::Incoming& request, role::Decision& decision);
  Session* follow_phone(Session& session, const proxy::Incoming& request);
  Session* replace(Session& session, inet::Address phone, TimePoint now);
  bool revives_call(const Session& session, const proxy::Incoming& response) const;
  void on_response_to_invite(Session& session, const proxy::Incoming& response,
                             const proxy::BranchToken& token);
  void on_dialog_response(Session& session, const proxy::Incoming& response);
  // Its text holds until the next call.
  OfferAnswer::Sdp sdp_in(const proxy::Incoming& message);
  void store(Session& session, const SessionTexts& texts, TimePoint now);
  void pass_on_identity(Session& session, const output::PolicyEvent& event, TimePoint now);
  void on_abort(Session& session, bool ends_call, TimePoint now);
  output::PolicyInterface interface_for(const sip::Message& invite) const;

  const proxy::LocalNode& node_;
  Counters& counters_;
  const bool has_rx_, has_n5_;
  const Duration longest_wait_;
  const Calls& calls_;
  failover::StatefulProxy& stateful_;
  CallRelease& release_;
  Sessions sessions_;
  SessionClient client_;
  body::BriefSdp sdp_;
};

}  // namespace sos::pcscf
