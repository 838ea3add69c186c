#include <fmt/core.h>

#include <algorithm>

#include "control/host/checks.h"

namespace sos::host {

std::vector<config::Card> cards_of(const config::Node& node) {
  std::vector<config::Card> devices;
  for (const config::Port& port : node.ports) {
    for (const config::Card& card : port.device.cards) {
      if (std::count(devices.begin(), devices.end(), card) == 0) devices.push_back(card);
    }
  }
  return devices;
}

std::vector<config::Port> ports_on(const config::Card& card, const config::Node& node) {
  std::vector<config::Port> ports = node.ports;
  std::erase_if(ports,
                [&](const config::Port& port) { return std::ranges::count(port.device.cards, card) == 0; });
  return ports;
}

uint16_t configured_mtu(const config::Card& card, const config::Node& node) {
  uint16_t mtu = 0;
  for (const config::Port& port : ports_on(card, node)) mtu = std::max(mtu, port.mtu);
  return mtu;
}

std::string sysfs_folder(const config::Card& device) {
  return device.borrows_interface() ? "/sys/class/net/" + device.name + "/device"
                                    : "/sys/bus/pci/devices/" + device.name;
}

int64_t numa_node_of(const config::Card& device, const HostFiles& files) {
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
  for (const auto check : {check_cards, check_drivers, check_interfaces, check_memory, check_cpus})
    check(node, files, findings);
  std::stable_partition(findings.begin(), findings.end(),
                        [](const Finding& finding) { return finding.level == Level::fault; });
  return findings;
}

}  // namespace sos::host
