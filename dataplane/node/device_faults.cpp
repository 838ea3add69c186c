#include "dataplane/node/device_faults.h"

#include <unistd.h>

#include <algorithm>

#include "parsers/json/value.h"
#include "system/files.h"
#include "system/log.h"

namespace sos::node {

namespace {

std::string fault_path(const config::Node& node) { return node.run_dir + "/device-fault.json"; }

}  // namespace

bool DeviceFaults::has_had_one(const config::Node& node) { return system::exists(fault_path(node)); }

DeviceFaults::DeviceFaults(const workers::SharedResources& shared)
    : shared_(shared), path_(fault_path(shared.node)) {
  const auto file = system::read_file(path_);
  if (!file) return;
  counters_.add(Counter::device_restarts);
  log::warning("this is a restart after a fault: {}",
               json::parse(*file).value_or(json::Value())["fault"].text());
  const auto is_missing = [](const workers::Device& device) { return device.plan().is_missing(); };
  if (std::ranges::none_of(shared.devices, is_missing)) unlink(path_.c_str());
}

std::optional<std::string> DeviceFaults::check() const {
  for (const workers::Device& device : shared_.devices) {
    const std::string fault = device.fault();
    if (fault.empty()) continue;
    // Without the file there is no alarm, and no start while the device is missing.
    (void)system::replace_file(path_, json::Value::object({{"version", 1}, {"fault", fault}}).pretty());
    return fault;
  }
  return std::nullopt;
}

}  // namespace sos::node
