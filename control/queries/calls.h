// The queries about call records.
#pragma once

#include "control/queries/request.h"

namespace sos::queries {

// Returns {"total", "calls"}, the newest first. Its parameters include --csv, for which write_calls_csv()
// must be called instead.
Query calls();
// Passes the heading and then each row to `write`. Returns {"total", "listed"}.
json::Value write_calls_csv(const Request& request, const std::function<void(const std::string&)>& write);

// The records of one Call-ID, each with its "ladder".
Query call();

// Returns {"start_us", "step_us", "calls": [N, ...], "failed": [N, ...]} for each sixtieth of a span.
Query call_counts();

}  // namespace sos::queries
