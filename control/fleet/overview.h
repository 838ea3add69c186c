// The fleet's part of `sosctl status`.
#pragma once

#include "control/fleet/etcd_store.h"

namespace sos::fleet {

// {"trouble", "version", "rollout", "token_keys", "nodes": [{"name", "state", "version", "note", ...}, ...]}
json::Value overview(const EtcdStore::Latest& latest, const std::string& own_name);

}  // namespace sos::fleet
