// OPTIONS probes to every pool member. One worker sends them for the whole node.
//
// A member's health comes from one path alone, its usual one, since a standby IBCF may make up answers of its
// own. Its other paths are probed only to tell whether the calls that ring there are still alive.
#pragma once

#include "dataplane/engine/failover/forwarding.h"
#include "dataplane/engine/proxy/sender.h"

namespace sos::failover {

class Prober {
 public:
  Prober(const proxy::LocalNode& node, proxy::Sender& sender, Counters& counters)
      : node_(node), sender_(sender), counters_(counters) {}

  // Call it with each new snapshot, which may have new members, and for each new connection to a member.
  void wake() { deadline_ = TimePoint{}; }
  void on_timer(TimePoint now);
  TimePoint next_deadline() const { return deadline_; }

  void on_response(const proxy::BranchToken& token, uint16_t status, TimePoint now);
  void on_unreachable(const Flow& flow, TimePoint now);

 private:
  using ProbeTarget = routing::Snapshot::ProbeTarget;
  // Returns how many requests that took.
  size_t send(const ProbeTarget& target, TimePoint now);
  void send_by_tcp(const routing::Member& member, TimePoint now);
  void send_options(const routing::Member& member, const Target& hop, uint64_t id);
  void miss(const routing::Member& member, TimePoint now, bool refused = false);

  const proxy::LocalNode& node_;
  proxy::Sender& sender_;
  Counters& counters_;
  TimePoint deadline_ = never;
  sip::MessageBuffer out_;
};

}  // namespace sos::failover
