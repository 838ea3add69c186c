// How a rollout and a key rotation go on. These functions only decide. Every node runs them on what it reads,
// and the first to write the result wins; so nothing depends on the node that began a change.
#pragma once

#include "control/fleet/records.h"

namespace sos::fleet {

// The node that should try a change first: `preferred`, unless it carries no calls and another does. Empty if
// no node takes part.
std::string choose_canary(const View& view, const std::string& preferred);
// With `rollout` under way. Its number is raised above all that the ledger has.
Ledger begin_rollout(Ledger ledger, Rollout rollout);
Ledger stop_rollout(Ledger ledger, const std::string& why);
// Nothing if no step is due. `node` is the one that asks.
std::optional<Ledger> next_ledger(const View& view, const std::string& node, int64_t now_s);

// The release that `node` should run; null if the fleet has none for it.
const Release* release_for(const Ledger& ledger, const std::string& node);

// A rotation takes two steps, so that no node signs with a key that another would refuse. This is the first:
// a new key is accepted, but does not sign.
KeyRing begin_rotation(KeyRing ring, KeyRing::Awaited awaited);
// Only the key that signs.
KeyRing without_old_keys(KeyRing ring);
// Those of the nodes that `awaited` names whose dataplanes lack the view's keys.
std::vector<std::string> nodes_without_keys(const View& view, KeyRing::Awaited awaited);
// The second step. Or, for a fleet with no keys, `last_known` or else a first one.
std::optional<KeyRing> next_key_ring(const View& view, const KeyRing& last_known);

}  // namespace sos::fleet
