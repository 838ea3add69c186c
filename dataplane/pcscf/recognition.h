// Is this an emergency request? Only the Request-URI counts (TS 24.229 5.2.10.1, 5.2.10.4).
#pragma once

#include "dataplane/pcscf/decision.h"
#include "dataplane/pcscf/registrations.h"

namespace sos::pcscf {

// What is known of a request's sender on the access side.
struct Caller {
  Registered registered;
  bool privileged = false;
};

struct Recognition {
  enum class Kind : uint8_t { ordinary, emergency, test };
  Kind kind = Kind::ordinary;
  bool dialled = false;  // by a number or URI, not by a URN
  bool entry_redirects = false;
  bool listed_elsewhere = false;  // ordinary for this caller, though not for all
};

// Also sets the decision's service and list, and gives the reason.
Recognition recognise(const proxy::Incoming& request, std::string_view request_uri, const Caller& caller,
                      const proxy::Context& context, Decision& decision);

// True if some caller's request to this URI would be an emergency. `snapshot` may be null.
bool may_be_emergency(std::string_view request_uri, const routing::Snapshot* snapshot, size_t reader);

}  // namespace sos::pcscf
