// Checks a host against node.json. It changes nothing.
#pragma once

#include "control/host/host_files.h"
#include "parsers/config/node.h"

namespace sos::host {

enum class Level : uint8_t {
  fault,  // the dataplane will not start, or will lose messages
  advice  // it will be slower, or have more jitter, than it could
};

struct Finding {
  Level level;
  std::string check;
  std::string text;
  std::vector<std::string> fix;  // shell commands for root; a manual step is a # comment
};
using Findings = std::vector<Finding>;

// The faults come first.
Findings examine(const config::Node& node, const HostFiles& files);

}  // namespace sos::host
