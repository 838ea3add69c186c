// A device that was reset or removed is not mended in place. The dataplane exits, systemd starts it again,
// and the new process opens the device afresh and resumes the pending calls. A file in run_dir tells it why.
#pragma once

#include <optional>
#include <string>

#include "dataplane/base/counters.h"
#include "dataplane/workers/shared_resources.h"

namespace sos::node {

class DeviceFaults {
 public:
  // Counts the fault that an earlier process has left word of.
  explicit DeviceFaults(const workers::SharedResources& shared);

  // Whether an earlier process has left word of one. Only then is a missing device no mistake in node.json.
  static bool has_had_one(const config::Node& node);

  // Returns what has befallen a device, if anything has, and leaves word of it.
  std::optional<std::string> check() const;
  const Counters& counters() const { return counters_; }

 private:
  Counters counters_;
  const workers::SharedResources& shared_;
  const std::string path_;
};

}  // namespace sos::node
