// The running parts of the dataplane, for the commands of the control socket.
#pragma once

#include <deque>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/node/readiness.h"
#include "dataplane/node/routing_store.h"
#include "dataplane/node/token_key.h"
#include "dataplane/services/journal/journal_thread.h"
#include "dataplane/services/policy/policy_thread.h"
#include "dataplane/services/records/recorder.h"
#include "dataplane/services/streams/stream_thread.h"
#include "dataplane/workers/shared_resources.h"
#include "dataplane/workers/worker.h"

namespace sos::node {

struct Components {
  workers::SharedResources& shared;
  RoutingStore& store;
  records::Recorder& recorder;
  journal::JournalThread& journal;
  Readiness& readiness;
  TokenKeys& keys;
  const workers::Workers& workers;
  const policy::PolicyThread& policy;
  std::vector<const Counters*> counters;  // of every thread
  const std::deque<streams::StreamThread>& stream_threads;
};

}  // namespace sos::node
