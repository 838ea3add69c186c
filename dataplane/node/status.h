// The dataplane's part of `sosctl status`.
#pragma once

#include "dataplane/node/components.h"
#include "parsers/json/value.h"

namespace sos::node {

json::Value status(const Components& components);

}  // namespace sos::node
