// Sorts a message by urgency without parsing it.
#pragma once

#include "dataplane/base/urgency.h"
#include "dataplane/engine/routing/snapshot.h"

namespace sos::engine {

// It errs only upward: whatever the engine would treat as an emergency, for any caller and by any list, is
// one here. It checks no token's MAC, so a sender can claim urgency, as it also could by dialling 112.
// `snapshot` may be null.
Urgency triage(std::string_view bytes, Side side, const routing::Snapshot* snapshot, size_t reader);

}  // namespace sos::engine
