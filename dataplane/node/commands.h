// What control can ask of the dataplane.
#pragma once

#include "dataplane/node/presence.h"
#include "dataplane/node/recorder.h"
#include "dataplane/node/routing_store.h"
#include "dataplane/node/state_keeper.h"
#include "dataplane/node/token_key.h"
#include "dataplane/workers/worker.h"
#include "system/rpc.h"

namespace sos::node {

struct Parts {
  workers::Fabric& fabric;
  RoutingStore& store;
  Recorder& recorder;
  StateKeeper& state;
  Presence& presence;
  TokenKeys& keys;
  const workers::Workers& workers;
  std::vector<const Counters*> counters;  // of every thread
  std::function<size_t()> connection_count;
};

// `parts` must outlive the handlers.
system::RpcServer::Handlers commands(const Parts& parts);

json::Value status(const Parts& parts);

}  // namespace sos::node
