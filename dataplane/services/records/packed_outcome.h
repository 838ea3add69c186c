// What the engine reports about calls, as bytes. In this form they travel from a worker to the recorder, and
// wait there for sosrouter-control. A later release may read them, so a change needs a new
// StoredRing::version.
#pragma once

#include <optional>
#include <string_view>
#include <variant>

#include "dataplane/engine/output/outcome.h"
#include "dataplane/engine/output/policy.h"
#include "parsers/sip/message.h"
#include "parsers/text/buffer.h"

namespace sos::records {

using PackedOutcome = text::Buffer<sip::max_message_size + 16384>;

// The request is truncated at 8 KiB, unless it has locations to record. Other texts are truncated at 512
// bytes.
void pack(const output::Outcome& outcome, PackedOutcome& out);
void pack(const output::Confirmation& confirmation, PackedOutcome& out);
void pack(const output::SessionReport& report, PackedOutcome& out);

// What the engine reports about a call.
using Report = std::variant<output::Outcome, output::Confirmation, output::SessionReport>;

// Takes any bytes, and returns nothing unless they are a valid report. Its views point into `packed`.
std::optional<Report> read_report(std::string_view packed);
// For bytes that are known to be a packed Outcome. Throws if they are not.
output::Outcome unpack(std::string_view packed);

// Failures have buffers of their own, so that successes never crowd them out.
inline bool is_failure(const output::Outcome& outcome) {
  using Result = output::Outcome::Result;
  return outcome.result != Result::answered && outcome.result != Result::location;
}
inline bool is_failure(const output::Confirmation& confirmation) { return !confirmation.confirmed; }

}  // namespace sos::records
