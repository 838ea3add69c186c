// Runs a converter on a file from elsewhere: with no shell, no sockets, and limits on time, memory and
// output.
#pragma once

#include <string>
#include <vector>

#include "system/files.h"

namespace sos::importing {

struct ProgramOutput {
  bool is_installed = true;
  bool has_succeeded = false;
  std::string out, errors;
};

// The first of `words` is looked up in $PATH. The program gets no variable but those in `environment`. It
// fails only if the program passes a limit, or cannot be confined.
system::Result<ProgramOutput> run_confined(std::vector<std::string> words,
                                           std::vector<std::string> environment);

}  // namespace sos::importing
