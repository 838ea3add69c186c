// The man page and the shell completion, from the table of commands.
#pragma once

#include "control/cli/command.h"

namespace sos::cli {

std::string man_page(const std::vector<Command>& commands);
std::string bash_completion(const std::vector<Command>& commands);

}  // namespace sos::cli
