// What DPDK's driver for each card needs: its package, an MTU that it takes, and for a VF the trust of its
// PF.
#include <fmt/core.h>
#include <fnmatch.h>

#include <algorithm>
#include <array>
#include <sstream>

#include "control/host/checks.h"
#include "parsers/text/ascii.h"

namespace sos::host {
namespace {

struct KnownDriver {
  std::string_view kernel_module;
  std::string_view dpdk_driver;
};

constexpr auto known_drivers = std::to_array<KnownDriver>(
    {{"ice", "ice"},           {"i40e", "i40e"},       {"iavf", "iavf"},      {"ixgbe", "ixgbe"},
     {"ixgbevf", "ixgbe"},     {"igb", "e1000"},       {"igbvf", "e1000"},    {"e1000", "e1000"},
     {"e1000e", "e1000"},      {"igc", "igc"},         {"mlx5_core", "mlx5"}, {"bnxt_en", "bnxt"},
     {"virtio_pci", "virtio"}, {"vmxnet3", "vmxnet3"}, {"ena", "ena"},        {"sfc", "sfc"},
     {"enic", "enic"},         {"qede", "qede"},       {"cxgb4", "cxgbe"},    {"nfp", "nfp"}});

// It goes by the kernel's module for the card, which is known also while VFIO holds it. Null if that is not
// listed.
const KnownDriver* known_driver_of(const config::Card& card, const HostFiles& files) {
  const std::string identity = files.text(sysfs_folder(card) + "/modalias");
  std::istringstream aliases(
      files.text("/lib/modules/" + files.text("/proc/sys/kernel/osrelease") + "/modules.alias"));
  for (std::string line; std::getline(aliases, line);) {
    if (!line.starts_with("alias pci:")) continue;
    const size_t space = line.rfind(' ');
    const auto* known = std::ranges::find(known_drivers, line.substr(space + 1), &KnownDriver::kernel_module);
    if (known != known_drivers.end() && fnmatch(line.substr(6, space - 6).c_str(), identity.c_str(), 0) == 0)
      return known;
  }
  return nullptr;
}

// As in "memif" for net_memif0.
std::string_view driver_of_virtual(const config::Card& card) {
  for (const std::string_view driver :
       {"memif", "tap", "pcap", "ring", "null", "vhost", "virtio", "failsafe"}) {
    if (text::from(card.name, 4).starts_with(driver)) return driver;
  }
  return "";
}

void check_package(const config::Card& card, std::string_view driver, const HostFiles& files,
                   Findings& findings) {
  const std::string folder = "/usr/lib/x86_64-linux-gnu/dpdk/pmds-23.0";
  if (driver.empty() || !files.has(folder) ||
      files.has(fmt::format("{}/librte_net_{}.so.23.0", folder, driver)))
    return;
  findings.push_back(
      {Level::fault,
       "driver",
       fmt::format("{} needs DPDK's driver {}, which is not installed", card.name, driver),
       {fmt::format("apt-get install librte-net-{}{}23", driver, text::is_digit(driver.back()) ? "-" : "")}});
}

// Its number among the VFs of its PF.
std::string number_of_vf(const config::Card& card, const HostFiles& files) {
  const std::string parent = sysfs_folder(card) + "/physfn/";
  for (const std::string& name : files.names_in(parent)) {
    if (name.starts_with("virtfn") && files.link(parent + name) == card.name) return name.substr(6);
  }
  return "";
}

// In a guest the PF is not to be seen, and nothing is checked.
void check_virtual_function(const config::Card& card, const KnownDriver* driver, const config::Node& node,
                            const HostFiles& files, Findings& findings) {
  const std::set<std::string> interfaces = files.names_in(sysfs_folder(card) + "/physfn/net");
  const std::string number = number_of_vf(card, files);
  if (interfaces.empty() || number.empty()) return;
  const std::string& parent = *interfaces.begin();
  const std::string settings = files.link_settings(parent);
  const std::string_view own = text::before<'\n'>(
      text::from(settings, std::min(settings.find(" vf " + number + " "), settings.size())));
  const bool is_bonded = ports_on(card, node).front().device.is_bond;
  if (own.find("trust off") != std::string_view::npos ||
      (is_bonded && own.find("spoof checking on") != std::string_view::npos)) {
    findings.push_back(
        {is_bonded ? Level::fault : Level::advice,
         "trust",
         fmt::format("{} is a VF that {} does not trust, so {}", card.name, parent,
                     is_bonded ? "it cannot use its bond's MAC address"
                               : "it may join only a few multicast groups and VLANs"),
         {fmt::format("ip link set {} vf {} trust on{}", parent, number, is_bonded ? " spoofchk off" : "")}});
  }
  // Only this PF has one frame size for itself and all its VFs.
  const int64_t wanted = configured_mtu(card, node),
                has = files.number("/sys/class/net/" + parent + "/mtu", wanted);
  if (driver != nullptr && driver->kernel_module == "ixgbevf" && wanted > has) {
    findings.push_back(
        {Level::fault,
         "mtu",
         fmt::format("{} needs an MTU of {}, and its PF {} has {}", card.name, wanted, parent, has),
         {fmt::format("ip link set {} mtu {}", parent, wanted)}});
  }
}

}  // namespace

void check_drivers(const config::Node& node, const HostFiles& files, Findings& findings) {
  for (const config::Card& card : cards_of(node)) {
    if (card.driver == config::Card::Driver::vdev)
      check_package(card, driver_of_virtual(card), files, findings);
    if (!card.is_pci()) continue;
    const KnownDriver* driver = known_driver_of(card, files);
    if (driver != nullptr) check_package(card, driver->dpdk_driver, files, findings);
    check_virtual_function(card, driver, node, files, findings);
  }
}

}  // namespace sos::host
