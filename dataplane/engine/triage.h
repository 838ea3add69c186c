// Sorts a message by urgency without parsing it.
#pragma once

#include "dataplane/base/urgency.h"
#include "dataplane/engine/routing/snapshot.h"

namespace sos::engine {

// The first two parts of a request's first line, even if tabs part them or the version is missing.
struct RequestLine {
  std::string_view method, uri;
};
RequestLine split_request_line(std::string_view bytes);

// It checks the Request-URI against every list, so it may mistake an ordinary request for an emergency, but
// never the reverse. It checks no token's MAC, so a sender can claim urgency, as it also could by dialling
// 112. `snapshot` may be null.
Urgency triage(std::string_view bytes, Side side, const routing::Snapshot* snapshot, size_t reader);

}  // namespace sos::engine
