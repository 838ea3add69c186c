// The text of --help, for 80 columns.
#pragma once

#include "control/cli/command.h"

namespace sos::cli {

// `name` is that of a command, such as "pool drain", or of a group, such as "pool", or is empty for sosctl
// itself. Throws a Refusal if there is no such command.
std::string help_for(const std::string& name);

// What is wrong with `word` after the group `group`, which may be empty, and what may have been meant.
std::string describe_unknown_command(const std::string& group, const std::string& word);

}  // namespace sos::cli
