// What `sosctl node` and `sosctl config abort` ask of control.
#pragma once

#include "control/fleet/etcd_store.h"
#include "system/rpc.h"

namespace sos::control {

// `etcd_store` is null for a standalone node. Both arguments must outlive the handlers.
system::RpcServer::Handlers node_commands(const config::Node& node, fleet::EtcdStore* etcd_store);

}  // namespace sos::control
