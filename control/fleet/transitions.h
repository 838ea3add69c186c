// The state transitions of a rollout and of a key rotation, without I/O. Every node applies them to the
// records that it reads, and the first to write the result wins. So a change does not depend on the node that
// began it.
#pragma once

#include "control/fleet/records.h"

namespace sos::fleet {

// The node that should try a change first: `preferred`, unless it cannot route and another node can. Empty if
// no node is active.
std::string choose_canary(const View& view, const std::string& preferred);
// Returns the ledger with `rollout` in progress, numbered above every release in the ledger.
Ledger begin_rollout(Ledger ledger, Rollout rollout);
Ledger stop_rollout(Ledger ledger, const std::string& why);
// The ledger's next state, or nullopt if no transition is due. `node` is the caller's own name.
std::optional<Ledger> next_ledger(const View& view, const std::string& node, int64_t now_s);

// The release that `node` should run; null if the fleet has none for it.
const Release* release_for(const Ledger& ledger, const std::string& node);

// A rotation takes two steps, so that no node signs with a key that another would refuse. This is the first:
// a new key is accepted, but does not sign.
KeyRing begin_rotation(KeyRing ring, KeyRing::Awaited awaited);
// Returns a ring with only the signing key.
KeyRing without_old_keys(KeyRing ring);
// The nodes whose dataplanes lack the current key ring: among all nodes if `awaited` is all_nodes, else among
// the active ones.
std::vector<std::string> nodes_without_keys(const View& view, KeyRing::Awaited awaited);
// The second step of a rotation, once it is due: the new key starts to sign. If etcd has no keys, returns
// `last_known`, or a new ring if that is empty too.
std::optional<KeyRing> next_key_ring(const View& view, const KeyRing& last_known);

}  // namespace sos::fleet
