// Leaves TCP to Linux on each AF_XDP device for as long as that works. Else it passes through the workers.
#pragma once

#include <map>
#include <string>

#include "dataplane/services/kernel/tcp_shortcut.h"
#include "dataplane/workers/shared_resources.h"

namespace sos::node {

class TcpShortcuts {
 public:
  // The stream threads must outlive it.
  explicit TcpShortcuts(const workers::SharedResources& shared);

  // Call it several times a second. A shortcut that loses segments stays closed until the next start.
  void check();

 private:
  std::map<std::string, kernel::TcpShortcut> by_device_;
};

}  // namespace sos::node
