// Seeded calls through real engines on a virtual clock. The seed decides everything, so a failure repeats.
//
//   scenario  what a seed decides       caller, member, node  the actors      passage, story  what was seen
//   world     the clock and the wire    simulation            joins them      checks/         the invariants
#pragma once

#include <ostream>

#include "tests/simulation/tally.h"

namespace sos::simulation {

// Runs one Scenario, and adds its calls to `tally`. Returns the first invariant that was broken, with the
// seed; empty if none was. `trace` gets a line for each message at a node's edge, and every complaint.
std::string simulate(uint64_t seed, Tally& tally, std::ostream* trace = nullptr);

}  // namespace sos::simulation
