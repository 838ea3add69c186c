// Lets the user change a text in $VISUAL or $EDITOR.
#pragma once

#include <string>

#include "system/files.h"

namespace sos::cli {

// Returns the path of a new file with the result, which only this user can read. The caller removes it.
system::Result<std::string> edit_in_editor(const std::string& text);

}  // namespace sos::cli
