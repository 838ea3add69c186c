// An Outcome with its texts behind it, as it crosses from a worker and waits for control.
#pragma once

#include "dataplane/engine/output/outcome.h"
#include "parsers/sip/message.h"
#include "parsers/text/buffer.h"

namespace sos::records {

using PackedOutcome = text::Buffer<sip::max_message_size + 8192>;

// A head that is too long loses its end.
void pack(const output::Outcome& outcome, PackedOutcome& out);
// The result's views point into `packed`.
output::Outcome unpack(std::string_view packed);

}  // namespace sos::records
