// An emergency request's record, as control stores it and `sosctl calls --json` prints it.
#pragma once

#include <cstdint>
#include <string_view>

#include "dataplane/engine/output/outcome.h"
#include "parsers/json/value.h"

namespace sos::records {

std::string_view name(output::Outcome::Result result);
// "answered", "ringing", "refused", "referred", "unreachable", "stalled", "silent" or "waiting".
std::string_view result_of(const output::AttemptOutcome& attempt);

// `started_us` is when the request came, in microseconds since 1970.
json::Value call_record(const output::Outcome& outcome, int64_t started_us);

}  // namespace sos::records
