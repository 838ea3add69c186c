// The text that sngrep saves: each message under a line with its time and its addresses.
#pragma once

#include <string_view>
#include <vector>

#include "control/capture/reader.h"

namespace sos::capture {

// Empty if `file` is no such text. The messages point into it.
std::vector<Message> read_sngrep_text(std::string_view file);

}  // namespace sos::capture
