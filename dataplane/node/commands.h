// What control can ask of the dataplane.
#pragma once

#include "dataplane/node/readiness.h"
#include "dataplane/node/routing_store.h"
#include "dataplane/node/token_key.h"
#include "dataplane/services/journal/journal_thread.h"
#include "dataplane/services/records/recorder.h"
#include "dataplane/workers/worker.h"
#include "system/rpc.h"

namespace sos::node {

struct Components {
  workers::SharedResources& shared;
  RoutingStore& store;
  Recorder& recorder;
  JournalThread& state;
  Readiness& readiness;
  TokenKeys& keys;
  const workers::Workers& workers;
  std::vector<const Counters*> counters;  // of every thread
  std::function<size_t()> connection_count;
};

// `components` must outlive the handlers.
system::RpcServer::Handlers commands(const Components& components);

json::Value status(const Components& components);

}  // namespace sos::node
