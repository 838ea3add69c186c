#include "dataplane/workers/card.h"

#include <fmt/core.h>
#include <net/if.h>
#include <rte_dev.h>
#include <rte_ethdev.h>

#include <array>
#include <cstring>
#include <filesystem>
#include <stdexcept>

#include "system/files.h"
#include "system/log.h"

namespace sos::workers {
namespace {

constexpr const char* was_removed = "was removed";

int on_port_event(uint16_t /*port*/, rte_eth_event_type event, void* fault, void* /*result*/) {
  *static_cast<std::atomic<const char*>*>(fault) =
      event == RTE_ETH_EVENT_INTR_RMV ? was_removed : "was reset";
  return 0;
}

// The kernel wants the card back from VFIO, and waits until we have closed it.
void on_device_event(const char* /*name*/, rte_dev_event_type event, void* fault) {
  if (event == RTE_DEV_EVENT_REMOVE) *static_cast<std::atomic<const char*>*>(fault) = was_removed;
}

std::string folder_of(const config::Card& card) { return "/sys/bus/pci/devices/" + card.name; }

std::string port_name_of(const config::Card& card) {
  if (card.driver == config::Card::Driver::af_packet) return "net_af_packet_" + card.name;
  return card.driver == config::Card::Driver::af_xdp ? "net_af_xdp_" + card.name : card.name + card.suffix;
}

}  // namespace

Card::Card(const config::Card& settings, uint16_t queues, size_t buffer_size, uint16_t descriptors,
           const std::string& xdp_program)
    : settings_(settings) {
  std::string arguments = settings.arguments;
  if (settings.driver == config::Card::Driver::af_packet) {
    arguments = fmt::format("iface={},qpairs={},framesz={},blocksz=65536,framecnt={}", settings.name, queues,
                            buffer_size, 2 * descriptors);
  } else if (settings.driver == config::Card::Driver::af_xdp) {
    // Busy polling only pays if the interface is tuned for it, and costs a system call on every idle turn.
    arguments = fmt::format("iface={},start_queue=0,queue_count={},busy_budget=0", settings.name, queues);
    if (!xdp_program.empty()) arguments += ",xdp_prog=" + xdp_program;
  }
  // DPDK has opened the PCI cards as it started.
  const int result =
      settings.is_pci() ? 0 : rte_eal_hotplug_add("vdev", port_name_of(settings).c_str(), arguments.c_str());
  if (result < 0)
    throw std::runtime_error(
        fmt::format("{}: cannot open it: {}", settings.to_string(), rte_strerror(-result)));
  find_port();
  watch(true);
}

Card::~Card() {
  watch(false);
  rte_eth_dev_close(id_);
}

// A card that has come back may have no driver yet, or the kernel's. DPDK shares only an RDMA card with that.
bool Card::exists(const config::Card& settings) {
  if (!settings.is_pci()) return !settings.borrows_interface() || if_nametoindex(settings.name.c_str()) != 0;
  std::error_code none;
  const std::string driver = std::filesystem::read_symlink(folder_of(settings) + "/driver", none).filename();
  return driver.starts_with("vfio") || driver.find("uio") != std::string::npos ||
         system::exists(folder_of(settings) + "/infiniband");
}

// Some drivers do not name a port by its PCI address alone, as mlx5 does for a bond in the card.
void Card::find_port() {
  if (rte_eth_dev_get_port_by_name(port_name_of(settings_).c_str(), &id_) == 0) return;
  std::string others;
  for (uint64_t port = rte_eth_find_next(0); port < RTE_MAX_ETHPORTS;
       port = rte_eth_find_next(static_cast<uint16_t>(port + 1))) {
    id_ = static_cast<uint16_t>(port);
    rte_eth_dev_info info{};
    std::array<char, RTE_ETH_NAME_MAX_LEN> name{};
    if (rte_eth_dev_info_get(id_, &info) != 0 || rte_dev_name(info.device) != settings_.name ||
        rte_eth_dev_get_name_by_port(id_, name.data()) != 0 ||
        (*info.dev_flags & RTE_ETH_DEV_REPRESENTOR) != 0)
      continue;
    if (settings_.suffix.empty()) return;
    others += fmt::format(" {}", name.data());
  }
  throw std::runtime_error(
      fmt::format("{}: cannot find it; {}", settings_.to_string(),
                  others.empty() ? "its DPDK driver may not be installed, and `sosctl doctor` checks the rest"
                                 : "that card has the ports" + others));
}

void Card::watch(bool begins) {
  for (const rte_eth_event_type event :
       {RTE_ETH_EVENT_INTR_RESET, RTE_ETH_EVENT_INTR_RMV, RTE_ETH_EVENT_RECOVERY_FAILED})
    (begins ? rte_eth_dev_callback_register : rte_eth_dev_callback_unregister)(id_, event, on_port_event,
                                                                               &fault_);
  if (!settings_.is_pci()) return;
  (begins ? rte_dev_event_callback_register : rte_dev_event_callback_unregister)(settings_.name.c_str(),
                                                                                 on_device_event, &fault_);
}

bool Card::is_virtual_function() const {
  rte_eth_dev_info info{};
  return rte_eth_dev_info_get(id_, &info) == 0 && std::string_view(info.driver_name).ends_with("vf");
}

bool Card::has_link() const {
  rte_eth_link link{};
  return fault() == nullptr && rte_eth_link_get_nowait(id_, &link) == 0 &&
         link.link_status == RTE_ETH_LINK_UP;
}

// Most drivers raise no event for a card that is pulled without warning.
const char* Card::fault() const {
  if (const char* reported = fault_) return reported;
  return settings_.is_pci() && !system::exists(folder_of(settings_)) ? was_removed : nullptr;
}

void Card::join(const std::vector<packets::Mac>& groups) const {
  std::vector<rte_ether_addr> addresses(groups.size());
  for (size_t i = 0; i < groups.size(); ++i) std::memcpy(&addresses[i], groups[i].data(), groups[i].size());
  const int result =
      rte_eth_dev_set_mc_addr_list(id_, addresses.data(), static_cast<uint32_t>(addresses.size()));
  if (result != 0) {
    log::warning("{} cannot join {} multicast groups ({}), so IPv6 neighbours may not find it; trust this VF",
                 settings_.to_string(), groups.size(), rte_strerror(-result));
  }
}

}  // namespace sos::workers
