// The whole of SIP routing, free of I/O: messages and the time go in; messages, records and a deadline come
// out. Each worker has one. After its construction it allocates nothing and takes no lock.
#pragma once

#include "dataplane/engine/dispatcher.h"
#include "dataplane/engine/ecscf/ecscf.h"
#include "dataplane/engine/failover/prober.h"
#include "dataplane/engine/failover/stateful_proxy.h"
#include "dataplane/engine/failover/stateless_proxy.h"
#include "dataplane/engine/pcscf/pcscf.h"
#include "dataplane/engine/triage.h"

namespace sos::engine {

using role::Decision;

struct Settings {
  const routing::Listeners& listeners;
  proxy::Key key{};
  config::Tables tables;
  size_t worker = 0;  // also its number as a reader of snapshots
  size_t workers = 1;
  bool keeps_state = true;  // if false there are no transactions, and a retransmission counts as new
  // Where pending emergency requests are kept for a later process; see PendingStore. It may be empty.
  std::span<char> pending_memory;
  config::PolicyControl policy_control;
};

// It is large, so keep it on the heap.
class Engine {
 public:
  Engine(const Settings& settings, output::Sink& sink, Counters& counters);

  static size_t pending_memory_size(const config::Tables& tables) {
    return failover::PendingStore::memory_size(tables);
  }

  // New requests go by `snapshot` from now on. The one before must live until it is no longer pinned.
  void use(const routing::Snapshot* snapshot);

  // One datagram, or one frame of a stream.
  void receive(std::string_view bytes, const Flow& flow, TimePoint now) {
    Decision decision;
    receive(bytes, flow, now, decision);
  }
  // The same, and leaves what was decided in `decision`, which must be new.
  void receive(std::string_view bytes, const Flow& flow, TimePoint now, Decision& decision);

  // The same for a message that has waited in the queue for `claimed`. Returns how urgent it really is. A
  // phone's request that is less urgent than that has not been handled, and is to wait in the right queue.
  Urgency receive_queued(std::string_view bytes, const Flow& flow, Urgency claimed, TimePoint now);
  // The same, but a new ordinary request gets 503.
  void receive_overloaded(std::string_view bytes, const Flow& flow, TimePoint now);

  Side side(const Flow& flow) const { return node_.side(flow); }
  Urgency triage(std::string_view bytes, const Flow& flow) const {
    return engine::triage(bytes, side(flow), node_.snapshot, node_.worker);
  }

  // Hands a datagram over, unparsed, if it is plainly another worker's. Returns false if it may be ours.
  bool hand_over_unparsed(std::string_view bytes, const Flow& flow) {
    const size_t owner = dispatcher_.likely_owner_of(bytes, flow);
    if (owner != node_.worker) hand_over(owner, bytes, flow);
    return owner != node_.worker;
  }

  // By its first line alone.
  bool is_new_emergency_request(std::string_view bytes) const;

  void on_timer(TimePoint now);
  TimePoint next_deadline() const;
  // An ICMP error for a datagram on `flow`, or a connection that could not be made or has broken.
  void on_unreachable(const Flow& flow, TimePoint now);
  // See Sink::tell_other_workers.
  void on_unusable_response(const output::FailedAttempt& failed, TimePoint now) {
    stateful_.on_unusable_response(failed, now);
  }
  // A phone's TCP or TLS connection.
  void on_connection_closed(const Flow& flow, TimePoint now) { pcscf_.on_connection_closed(flow, now); }
  // A TCP connection to a member has been made, and is to be probed.
  void on_member_connected() {
    if (node_.worker == probing_worker) prober_.wake();
  }

  failover::StatefulProxy::Denial deny_resources(std::string_view call_id, TimePoint now);
  void on_lost_answer(uint64_t transaction, std::string_view referrals, TimePoint now) {
    stateful_.on_lookup_result(transaction, referrals, now);
  }
  // Returns false if the session is unknown.
  bool on_policy_event(const output::PolicyEvent& event, TimePoint now) {
    return pcscf_.policy().on_event(event, now);
  }
  void on_accepted_bye(const output::AcceptedBye& bye, TimePoint now) { pcscf_.on_accepted_bye(bye, now); }
  void on_moved_call(const output::MovedCall& call, TimePoint now) {
    pcscf_.follower().on_moved_call(call, now);
  }
  void on_registered_phone(const output::RegisteredPhone& phone, TimePoint now) {
    pcscf_.follower().follow_registration(phone, now);
  }
  // Takes back what Sink::save was given before a restart, in the same order. `started` is when this process
  // started.
  void restore(const output::SavedState& state, TimePoint started);
  // Takes over this worker's part of the pending requests that one worker of an earlier process has left in
  // `earlier`. Call it after use(), and before any traffic.
  void resume(std::span<char> earlier, TimePoint now);
  // The two steps before the process ends. After the first, a new emergency request over UDP is dropped, so
  // that its retransmission reaches the next process or another node. One on a connection gets the role's
  // last resort.
  void take_no_new_calls() { stopping_ = true; }
  void stop(TimePoint signalled, TimePoint now) { stateful_.succession().stop(signalled, now); }
  // Gives Sink::save the next few entries of every table, so that the state file can be written anew.
  // `position` starts at 0. Returns false after the last entry.
  bool save_again(size_t& position);
  // See Role::prefault_memory. Any thread may call this.
  void prefault_memory() const;

  using Intervention = ecscf::Interventions::Result;
  Intervention release(std::string_view call_id, TimePoint now) {
    return ecscf_.interventions().release(proxy::Tokens::call_of(call_id), now);
  }
  Intervention prepare_to_locate(std::string_view call_id) {
    return ecscf_.interventions().prepare_to_locate(proxy::Tokens::call_of(call_id));
  }
  Intervention locate(std::string_view call_id, TimePoint now) {
    return ecscf_.interventions().locate(proxy::Tokens::call_of(call_id), now);
  }
  void set_draining(bool draining) { node_.draining = draining; }
  void use(const proxy::FleetKeys& keys) { node_.tokens.use(keys); }
  size_t racing_count() { return stateful_.succession().racing_count(); }

  const pcscf::Registrations& registrations() const { return pcscf_.registrations(); }
  ipsec::Associations& associations() { return pcscf_.associations(); }
  const pcscf::Calls& calls() const { return pcscf_.calls(); }
  const pcscf::Sessions& sessions() const { return pcscf_.sessions(); }
  const failover::PendingStore& pending() const { return stateful_.pending(); }
  const ecscf::Dialogs& dialogs() const { return ecscf_.dialogs(); }
  const ecscf::Subscriptions& subscriptions() const { return ecscf_.subscriptions(); }
  const failover::TransactionTable& transactions() const { return stateful_.table(); }

 private:
  void hand_over(size_t owner, std::string_view bytes, const Flow& flow);
  bool answer_keep_alive(std::string_view bytes, const Flow& flow);
  sip::Fault parse(std::string_view bytes, const Flow& flow);
  bool repair(std::string_view bytes, const Flow& flow, sip::Fault& fault);

  void prefetch_for(const proxy::Incoming& request) const;
  bool tie_to_association(proxy::Incoming& message);
  void drop(Counter counter, const char* reason, Decision& decision);
  void drop_unusable_response(const role::OwnTokens& tokens, TimePoint now, Decision& decision);
  void on_response(const proxy::Incoming& response, const role::OwnTokens& tokens, sip::Fault fault,
                   Decision& decision);
  void on_request(const proxy::Incoming& request, const role::OwnTokens& tokens, sip::Fault fault,
                  Decision& decision);
  void decide(const proxy::Incoming& request, const proxy::RouteSet& routes, Decision& decision);
  void act(const proxy::Incoming& request, Decision& decision);
  bool forward(const proxy::Incoming& request, Decision& decision);
  void answer(const proxy::Incoming& request, Decision& decision);
  void record(const proxy::Incoming& request, const Decision& decision, output::Outcome::Result result);

  bool keeps_state_;
  size_t workers_;
  uint32_t key_fingerprint_;
  bool overloaded_ = false;
  Urgency urgency_ = Urgency::fresh;  // that of the queue which the present message has come from
  bool stopping_ = false;
  output::Sink& sink_;
  Counters& counters_;
  proxy::LocalNode node_;
  Dispatcher dispatcher_;
  proxy::Sender sender_;
  failover::StatefulProxy stateful_;
  failover::StatelessProxy stateless_;
  failover::Prober prober_;
  pcscf::Pcscf pcscf_;
  ecscf::Ecscf ecscf_;
  const std::array<role::Role*, 2> roles_{&pcscf_, &ecscf_};  // in the order of config::Role
  role::Role* role_ = roles_[role_number(nullptr)];           // the one that the snapshot names
  sip::Message message_;
  sip::MessageBuffer regular_;   // the received message with its line ends and Content-Length repaired
  sip::MessageBuffer repaired_;  // the received message after write_repaired
  sip::MessageBuffer out_;       // a STUN response, or a request as its record shows it
};

}  // namespace sos::engine
