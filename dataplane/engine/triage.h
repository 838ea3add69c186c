// Sorts a message by urgency without parsing it.
#pragma once

#include "dataplane/base/urgency.h"
#include "dataplane/engine/role/decision.h"
#include "dataplane/engine/routing/snapshot.h"

namespace sos::engine {

// The first two parts of a request's first line, even if tabs part them, the version is missing or followed
// by more, or the URI is in angle brackets. A byte-order mark or NULs before the line are skipped.
struct RequestLine {
  std::string_view method, uri;
};
RequestLine split_request_line(std::string_view bytes);

// Whether that line's URI may be an emergency's, also if it is a number without a scheme.
bool has_emergency_uri(std::string_view bytes, const routing::Snapshot* snapshot, size_t reader);

// It checks the Request-URI against every list, so it may mistake an ordinary request for an emergency, but
// never the reverse. It checks no token's MAC, so a sender can claim urgency, as it also could by dialling
// 112. `snapshot` may be null.
Urgency triage(std::string_view bytes, Side side, const routing::Snapshot* snapshot, size_t reader);

// How urgent a request really is, once the role has decided on it.
Urgency urgency_of(const proxy::Incoming& request, const role::Decision& decision);

}  // namespace sos::engine
