// Which emergency lists apply to a caller (TS 24.229 5.2.10.1, 5.2.10.4).
#pragma once

#include "dataplane/engine/pcscf/registrations.h"
#include "dataplane/engine/role/decision.h"
#include "dataplane/engine/role/recognition.h"
#include "dataplane/engine/role/role.h"

namespace sos::pcscf {

// What is known of a request's sender on the access side.
struct Caller {
  Registered registered;
  bool privileged = false;
};

using role::Decision;
using role::Recognition;
using role::Verdict;

// Also sets the decision's service and list, and gives the reason.
Recognition recognise(const proxy::Incoming& request, std::string_view request_uri, const Caller& caller,
                      const proxy::LocalNode& node, Decision& decision);

}  // namespace sos::pcscf
