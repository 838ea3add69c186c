#pragma once

#include "dataplane/proxy/tokens.h"

namespace sos::runtime {

// The key of our tokens' MACs, from `state_dir`; a new one if there is none. Trouble with the file is logged
// and stops nothing: a new key only costs the calls that are under way.
proxy::Key load_token_key(const std::string& state_dir);

}  // namespace sos::runtime
