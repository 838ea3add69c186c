// OPTIONS probes to every pool member. One worker sends them for the whole node.
#pragma once

#include "dataplane/engine/proxy/local_node.h"

namespace sos::proxy {

class Prober {
 public:
  explicit Prober(Context& context) : context_(context) {}

  // The snapshot may have new members.
  void wake() { deadline_ = TimePoint{}; }
  void on_timer(TimePoint now);
  TimePoint next_deadline() const { return deadline_; }

  void on_response(const BranchToken& token, uint16_t status, TimePoint now);
  void on_unreachable(const Flow& flow, TimePoint now);

 private:
  using Target = routing::Snapshot::ProbeTarget;
  void send(const Target& target, TimePoint now);
  void miss(const routing::Member& member, TimePoint now, bool refused = false);

  Context& context_;
  TimePoint deadline_ = never;
};

}  // namespace sos::proxy
