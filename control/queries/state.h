// The queries about a node's present state.
#pragma once

#include "control/queries/request.h"

namespace sos::queries {

Query status();
Query pools();
Query registrations();

}  // namespace sos::queries
