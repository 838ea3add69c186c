// The operator's commands for a fleet, other than config changes. Each returns a result or a refusal.
#pragma once

#include "control/fleet/etcd_store.h"

namespace sos::fleet {

// Returns once the nodes sign with a new key. With `force` it does not wait for nodes that do not answer.
json::Value rotate_key(EtcdStore& etcd_store, bool force);
json::Value retire_old_keys(EtcdStore& etcd_store);
json::Value forget_node(EtcdStore& etcd_store, const std::string& node);
json::Value abort_rollout(EtcdStore& etcd_store, const std::string& who);
// Why this node must not be drained; empty if another node can take its calls.
std::string objection_to_drain(EtcdStore& etcd_store);

}  // namespace sos::fleet
