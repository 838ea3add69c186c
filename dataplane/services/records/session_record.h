// What a call's record says of its session at the PCRF.
#pragma once

#include "dataplane/engine/output/policy.h"
#include "parsers/json/value.h"

namespace sos::records {

// The record's key "policy_control".
json::Value session_record(const output::SessionReport& report);

}  // namespace sos::records
