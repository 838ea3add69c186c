// Pools and routes as a snapshot holds them.
#pragma once

#include <memory>

#include "dataplane/engine/routing/health.h"
#include "dataplane/engine/routing/listeners.h"
#include "parsers/config/routing.h"

namespace sos::routing {

struct Pool;

// One address of a configured member. A host name makes as many of these as DNS gives addresses.
struct Member {
  const config::Member* config = nullptr;
  const Pool* pool = nullptr;
  Flow flow;
  bool direct = true;  // false if no listener can reach it, so that only an IBCF can
  std::string route;   // its value in a Route header
  uint64_t id = 0;     // the same on every node, and in every snapshot
  uint32_t priority = 0;
  double weight = 1;
  std::shared_ptr<MemberState> state;

  // The part of `id` that the branch of a probe carries.
  uint32_t probe_id() const { return static_cast<uint32_t>(id >> 32); }
  // It is reached by UDP, but its URI does not insist on that. So a large request may take TCP.
  bool may_take_tcp() const { return !config->transport && flow.transport == Transport::udp; }
};

// True if both are null, or both are one member. That may be listed in two pools, or in two snapshots.
inline bool are_same(const Member* one, const Member* other) {
  return one == nullptr || other == nullptr ? one == other : one->id == other->id;
}

struct Pool {
  const config::Pool* config = nullptr;
  std::vector<Member> members;
  bool equal_weights = true;
};

struct Route {
  std::string_view service;
  const Pool* pool = nullptr;
  const Pool* fallback = nullptr;
  const Pool* via = nullptr;
  const Pool* lrf = nullptr;  // it, or the LoST server of that name, is asked before `pool` is tried
  std::string_view lost;
  std::string_view request_uri;  // toward a BGCF
  std::optional<uint32_t> area;
  const config::Timers* timers = nullptr;  // for the request as a whole, in place of its pool's
};

}  // namespace sos::routing
