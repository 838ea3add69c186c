// An Outcome serialised together with its strings. In this form it travels from a worker to the recorder, and
// waits there for sosrouter-control.
#pragma once

#include <string_view>

#include "dataplane/engine/output/outcome.h"
#include "parsers/sip/message.h"
#include "parsers/text/buffer.h"

namespace sos::records {

using PackedOutcome = text::Buffer<sip::max_message_size + 8192>;

// The request is truncated at 8 KiB, unless it has locations to record.
void pack(const output::Outcome& outcome, PackedOutcome& out);
// The result's views point into `packed`.
output::Outcome unpack(std::string_view packed);

}  // namespace sos::records
