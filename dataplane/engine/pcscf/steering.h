// Which worker of a P-CSCF a message belongs to.
#pragma once

#include <optional>

#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/role/scratch.h"
#include "dataplane/engine/role/steering.h"

namespace sos::pcscf {

// Phones are on the access side, and all state of one belongs to the worker that its address chooses.
const role::Steering& steering();

// A call's state stays with the address that it began at, its home. Once the phone has left that, our Via in
// the call's requests has this parameter, so that their responses find the state.
std::string_view home_parameter(const inet::Address& home, role::Scratch& scratch);
inet::Address home_of(const proxy::Incoming& response, const proxy::BranchToken& token);

// For a registration or a security association. Their SavedState::home is the hash by which release 0.1.0
// chooses a worker, so this goes by the phone's address in the state itself.
std::optional<uint64_t> affinity_of(const output::SavedState& state);

}  // namespace sos::pcscf
