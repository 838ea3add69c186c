#include <fmt/core.h>

#include <algorithm>

#include "control/host/checks.h"

namespace sos::host {

std::vector<config::Device> devices_of(const config::Node& node) {
  std::vector<config::Device> devices;
  for (const config::Port& port : node.ports) {
    if (std::count(devices.begin(), devices.end(), port.device) == 0) devices.push_back(port.device);
  }
  return devices;
}

std::string sysfs_folder(const config::Device& device) {
  return device.borrows_interface() ? "/sys/class/net/" + device.name + "/device"
                                    : "/sys/bus/pci/devices/" + device.name;
}

int64_t numa_node_of(const config::Device& device, const HostFiles& files) {
  return files.number(sysfs_folder(device) + "/numa_node", -1);
}

std::vector<std::string> add_kernel_arguments(const std::string& name, const std::string& arguments) {
  return {fmt::format(
              R"(echo 'GRUB_CMDLINE_LINUX="$GRUB_CMDLINE_LINUX {}"' > /etc/default/grub.d/sosrouter-{}.cfg)",
              arguments, name),
          "update-grub  # and then reboot"};
}

Findings examine(const config::Node& node, const HostFiles& files) {
  Findings findings;
  for (const auto check : {check_cards, check_interfaces, check_memory, check_cpus})
    check(node, files, findings);
  std::stable_partition(findings.begin(), findings.end(),
                        [](const Finding& finding) { return finding.level == Level::fault; });
  return findings;
}

}  // namespace sos::host
