// The commands that sosrouter-control can send to the dataplane's socket.
#pragma once

#include "dataplane/node/components.h"
#include "system/rpc.h"

namespace sos::node {

// `components` must outlive the handlers.
system::RpcServer::Handlers commands(const Components& components);

}  // namespace sos::node
