// The PCRF of the front node, as the policy thread shows it to the engine. It refuses and aborts nothing, so
// no call may suffer by it.
#pragma once

#include <set>

#include "tests/simulation/node.h"

namespace sos::simulation {

class Pcrf {
 public:
  Pcrf(World& world, PcrfManner manner) : world_(world), manner_(manner) {}

  void on_request(Node& node, const output::PolicyRequest& request);
  size_t open_sessions() const { return sessions_.size(); }

 private:
  output::PolicyStep carry_out(const output::PolicyRequest& request);
  void tell(Node& node, milliseconds delay, const output::PolicyEvent& event);

  World& world_;
  const PcrfManner manner_;
  std::set<uint64_t> sessions_;
};

}  // namespace sos::simulation
