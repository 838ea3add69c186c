#pragma once

#include <cstddef>
#include <cstdint>

#include "dataplane/base/flow.h"

namespace sos::streams {

struct FlowHash {
  size_t operator()(const Flow& flow) const { return flow.remote.hash(uint64_t{flow.listener} << 16); }
};

}  // namespace sos::streams
