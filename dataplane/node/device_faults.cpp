#include "dataplane/node/device_faults.h"

#include <unistd.h>

#include "parsers/json/value.h"
#include "system/files.h"
#include "system/log.h"

namespace sos::node {

DeviceFaults::DeviceFaults(const workers::SharedResources& shared)
    : shared_(shared), path_(shared.node.run_dir + "/device-fault.json") {
  const auto file = system::read_file(path_);
  if (!file) return;
  counters_.add(Counter::device_restarts);
  log::warning("this is a restart after a fault: {}",
               json::parse(*file).value_or(json::Value())["fault"].text());
  unlink(path_.c_str());
}

std::optional<std::string> DeviceFaults::check() const {
  for (const workers::Device& device : shared_.devices) {
    const std::string fault = device.fault();
    if (fault.empty()) continue;
    // Without the file, only the alarm is lost.
    (void)system::replace_file(path_, json::Value::object({{"version", 1}, {"fault", fault}}).pretty());
    return fault;
  }
  return std::nullopt;
}

}  // namespace sos::node
