// What a call's record says of its session at the PCRF.
#pragma once

#include "dataplane/engine/output/policy.h"
#include "parsers/json/writer.h"

namespace sos::records {

// Writes the value of the record's key "policy_control". With an empty `key` it stands alone.
void write_session(std::string_view key, const output::SessionReport& report, json::Writer& out);

}  // namespace sos::records
