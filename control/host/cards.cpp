// PCI cards: their kernel drivers, and the IOMMU.
#include <fmt/format.h>

#include "control/host/checks.h"

namespace sos::host {
namespace {

constexpr std::string_view nvidia = "0x15b3";

std::vector<std::string> bind_to(const std::string& driver, const std::string& card) {
  return {"modprobe " + driver, fmt::format("driverctl set-override {} {}", card, driver)};
}

std::string driver_of(const std::string& card, const HostFiles& files) {
  return files.link("/sys/bus/pci/devices/" + card + "/driver");
}

// VFIO needs every device of an IOMMU group, except for bridges and devices whose driver does no DMA.
void check_group(const std::string& card, const std::string& group, const config::Node& node,
                 const HostFiles& files, Findings& findings) {
  const std::set<std::string> harmless{"", "vfio-pci", "pci-stub", "pcieport"};
  const std::vector<config::Card> ours = cards_of(node);
  for (const std::string& other : files.names_in("/sys/kernel/iommu_groups/" + group + "/devices")) {
    const bool is_ours = std::ranges::count(ours, other, &config::Card::name) > 0;
    if (is_ours || harmless.contains(driver_of(other, files))) continue;
    findings.push_back({Level::fault,
                        "iommu",
                        fmt::format("{} shares IOMMU group {} with {}, which {} still drives", card, group,
                                    other, driver_of(other, files)),
                        {"# if the host needs that device, move the card to another slot instead",
                         fmt::format("driverctl set-override {} vfio-pci", other)}});
  }
  if (files.field("/etc/passwd", "sosrouter:").empty() ||
      !files.is_writable_only_by_root("/dev/vfio/" + group))
    return;
  findings.push_back(
      {Level::fault,
       "iommu",
       fmt::format("the user sosrouter cannot open /dev/vfio/{}, the group of {}", group, card),
       {fmt::format(
            R"(echo 'SUBSYSTEM=="vfio", KERNEL=="{}", OWNER="sosrouter"' >> /etc/udev/rules.d/90-sosrouter.rules)",
            group),
        "udevadm control --reload && udevadm trigger --subsystem-match=vfio"}});
}

void check_iommu(const config::Card& card, const config::Node& node, const HostFiles& files,
                 Findings& findings) {
  const std::string group = files.link(sysfs_folder(card) + "/iommu_group");
  if (!group.empty() && files.text("/sys/kernel/iommu_groups/" + group + "/name") != "vfio-noiommu")
    return check_group(card.name, group, node, files, findings);
  const bool is_intel = files.field("/proc/cpuinfo", "vendor_id").ends_with("GenuineIntel");
  std::vector<std::string> fix =
      add_kernel_arguments("iommu", is_intel ? "intel_iommu=on iommu=pt" : "iommu=pt");
  fix.insert(fix.begin(),
             fmt::format("# turn {} on in the firmware's settings", is_intel ? "VT-d" : "AMD-Vi"));
  findings.push_back({Level::fault, "iommu", card.name + " is behind no IOMMU", fix});
}

// DPDK's ice driver does not start without the card's pipeline package.
void check_firmware(const config::Card& card, const HostFiles& files, Findings& findings) {
  const std::string model = files.text(sysfs_folder(card) + "/device");
  const bool is_e810 = files.text(sysfs_folder(card) + "/vendor") == "0x8086" && model.starts_with("0x159");
  if (!is_e810 || files.has("/lib/firmware/intel/ice/ddp/ice.pkg") ||
      files.has("/lib/firmware/updates/intel/ice/ddp/ice.pkg"))
    return;
  findings.push_back({Level::fault,
                      "driver",
                      card.name + " is an E810, and its pipeline package ice.pkg is missing",
                      {"apt-get install firmware-misc-nonfree"}});
}

void check_card(const config::Card& card, const config::Node& node, const HostFiles& files,
                Findings& findings) {
  const std::string folder = sysfs_folder(card);
  if (!files.text(folder + "/class").starts_with("0x02")) {
    return findings.push_back({Level::fault,
                               "device",
                               "there is no network card at " + card.name,
                               {"lspci -D -d ::0200  # and put the right address into node.json"}});
  }
  // NVIDIA's cards keep their kernel driver, which DPDK works through.
  const bool is_bifurcated = files.text(folder + "/vendor") == nvidia;
  const std::string wanted = is_bifurcated ? "mlx5_core" : "vfio-pci";
  if (const std::string driver = driver_of(card.name, files); driver != wanted) {
    findings.push_back({Level::fault, "driver",
                        fmt::format("{} is bound to {}, and needs {}", card.name,
                                    driver.empty() ? "no driver" : driver, wanted),
                        bind_to(wanted, card.name)});
  } else if (is_bifurcated && files.names_in(folder + "/infiniband_verbs").empty()) {
    findings.push_back(
        {Level::fault, "driver", card.name + " has no verbs device", {"modprobe -a ib_uverbs mlx5_ib"}});
  }
  if (!is_bifurcated) check_iommu(card, node, files, findings);
  check_firmware(card, files, findings);
}

}  // namespace

void check_cards(const config::Node& node, const HostFiles& files, Findings& findings) {
  for (const config::Card& device : cards_of(node)) {
    if (device.driver == config::Card::Driver::pci) check_card(device, node, files, findings);
  }
}

}  // namespace sos::host
