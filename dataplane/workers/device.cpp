#include "dataplane/workers/device.h"

#include <fmt/core.h>
#include <rte_dev.h>
#include <rte_ethdev.h>

#include <algorithm>
#include <bit>
#include <cstring>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "dataplane/packets/rss.h"
#include "parsers/text/ascii.h"
#include "system/log.h"

namespace sos::workers {
namespace {

using Driver = config::Device::Driver;

constexpr uint16_t descriptors = 2048;
constexpr unsigned pool_cache = 256;

// Under AF_PACKET the kernel also receives each frame on the borrowed interface, and ignores it only if it is
// for another MAC address. So the port needs its own address, which must be the same after every restart.
packets::Mac derive_mac(const packets::Mac& own) {
  uint64_t bits = 0;
  std::memcpy(&bits, own.data(), own.size());
  bits = inet::mix(bits + 1);
  packets::Mac derived;
  std::memcpy(derived.data(), &bits, derived.size());
  derived[0] = static_cast<uint8_t>((derived[0] & 0xFC) | 0x02);  // unicast, locally administered
  return derived;
}

// RSS hashes only the IP addresses, so that all fragments of a datagram reach one queue. Some cards (i40e)
// have no plain IP flow type, and would then put every unfragmented datagram on queue 0. On those, UDP is
// hashed with its ports. Fragments are a separate flow type there, so they still stay together.
uint64_t hashed_fields(uint64_t offered) {
  return offered & ((offered & RTE_ETH_RSS_IPV4) != 0 ? RTE_ETH_RSS_IP : RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP);
}

}  // namespace

std::vector<DevicePlan> DevicePlan::of(const config::Node& node) {
  std::vector<DevicePlan> plans;
  for (const config::Port& port : node.ports) {
    if (std::any_of(plans.begin(), plans.end(),
                    [&](const DevicePlan& plan) { return plan.config == port.device; }))
      continue;
    uint16_t mtu = 0;
    for (const config::Port& sharer : node.ports)
      mtu = sharer.device == port.device ? std::max(mtu, sharer.mtu) : mtu;
    DevicePlan plan{port.device, nullptr, mtu != 0 ? mtu : uint16_t{1500},
                    static_cast<uint16_t>(node.workers), node.workers};
    if (port.device.borrows_interface()) {
      plan.interface = std::make_unique<kernel::BorrowedInterface>(port.device.name, mtu, node.run_dir);
      plan.mtu = std::min<uint16_t>(plan.interface->mtu(), 16000);
      // An XDP socket sees only its own queue, so each queue that the interface has needs one.
      plan.queues = port.device.driver == Driver::af_xdp ? plan.interface->receive_queues()
                                                         : std::min<uint16_t>(plan.queues, 16);
    }
    for (const config::Listener& listener : node.listeners) {
      if (listener.side == config::Side::access && node.ports[listener.mirror].device == port.device)
        plan.access_addresses.push_back(listener.address.address);
    }
    plans.push_back(std::move(plan));
  }
  return plans;
}

// A buffer holds the MTU, the Ethernet header and AF_PACKET's frame header, so that no frame needs a second
// mbuf. The kernel requires a power of two, and Intel's cards use only whole multiples of 128 bytes.
size_t DevicePlan::buffer_size() const {
  const size_t least = std::max<size_t>(size_t{mtu} + 128, 2048);
  return config.borrows_interface() ? std::bit_ceil(least) : (least + 1023) / 1024 * 1024;
}

size_t DevicePlan::buffer_count() const {
  return size_t{queues} * 3 * descriptors + workers * (2 * pool_cache + 1024);
}

Device::Device(const DevicePlan& plan) : plan_(plan), queues_(plan.queues) {
  attach();
  try {
    configure();
  } catch (...) {
    rte_eth_dev_close(id_);
    throw;
  }
}

Device::~Device() {
  rte_eth_dev_stop(id_);
  rte_eth_dev_close(id_);
  rte_mempool_free(pool_);
}

void Device::check(int result, std::string_view step) const {
  if (result < 0)
    throw std::runtime_error(
        fmt::format("{}: cannot {}: {}", plan_.config.to_string(), step, rte_strerror(-result)));
}

void Device::attach() {
  const std::string& interface = plan_.config.name;
  std::string name = interface;
  if (plan_.config.driver == Driver::af_packet) {
    name = "net_af_packet_" + interface;
    const std::string arguments = fmt::format("iface={},qpairs={},framesz={},blocksz=65536,framecnt={}",
                                              interface, queues_, plan_.buffer_size(), 2 * descriptors);
    check(rte_eal_hotplug_add("vdev", name.c_str(), arguments.c_str()), "open it");
  } else if (plan_.config.driver == Driver::af_xdp) {
    name = "net_af_xdp_" + interface;
    // Busy polling only pays if the interface is tuned for it, and costs a system call on every idle turn.
    const std::string arguments =
        fmt::format("iface={},start_queue=0,queue_count={},busy_budget=0", interface, queues_);
    check(rte_eal_hotplug_add("vdev", name.c_str(), arguments.c_str()), "open it");
  } else if (plan_.config.driver == Driver::vdev) {
    name = text::before<','>(interface);
    check(rte_eal_hotplug_add("vdev", name.c_str(),
                              std::string(text::from(interface, name.size() + 1)).c_str()),
          "open it");
  }
  check(rte_eth_dev_get_port_by_name(name.c_str(), &id_),
        "find it; its DPDK driver may not be installed, and `sosctl doctor` checks the rest");
}

rte_eth_conf Device::negotiate(const rte_eth_dev_info& info) {
  rte_eth_conf settings{};
  if (plan_.mtu > info.max_mtu)
    throw std::runtime_error(
        fmt::format("{} takes an MTU of {} at most", plan_.config.to_string(), info.max_mtu));
  settings.rxmode.mtu = plan_.mtu;
  const uint64_t hashed = hashed_fields(info.flow_type_rss_offloads);
  queues_ = hashed != 0 ? std::min({queues_, info.max_rx_queues, info.max_tx_queues}) : uint16_t{1};
  if (queues_ > 1) {
    settings.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
    settings.rx_adv_conf.rss_conf.rss_hf = hashed;
  }
  // A virtual driver would compute the checksums in software, more slowly than we do.
  if (plan_.config.driver != Driver::pci) return settings;
  settings.rxmode.offloads =
      info.rx_offload_capa & (RTE_ETH_RX_OFFLOAD_IPV4_CKSUM | RTE_ETH_RX_OFFLOAD_UDP_CKSUM);
  constexpr uint64_t both = RTE_ETH_TX_OFFLOAD_IPV4_CKSUM | RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
  offloads_checksums_ = (info.tx_offload_capa & both) == both;
  if (offloads_checksums_) settings.txmode.offloads = both;
  return settings;
}

void Device::make_pool(int numa_node) {
  const auto create = [&](int where) {
    return rte_pktmbuf_pool_create(fmt::format("packets{}", id_).c_str(),
                                   static_cast<unsigned>(plan_.buffer_count()), pool_cache, 0,
                                   static_cast<uint16_t>(plan_.buffer_size() + RTE_PKTMBUF_HEADROOM), where);
  };
  pool_ = create(numa_node);
  if (pool_ == nullptr && numa_node != SOCKET_ID_ANY) {
    log::warning("{}: NUMA node {} has no room for its packet buffers; see `sosctl doctor`",
                 plan_.config.to_string(), numa_node);
    pool_ = create(SOCKET_ID_ANY);
  }
  check(pool_ != nullptr ? 0 : -rte_errno, "allocate its packet buffers");
}

void Device::configure() {
  rte_eth_dev_info info{};
  check(rte_eth_dev_info_get(id_, &info), "read its capabilities");
  const rte_eth_conf settings = is_virtual() ? rte_eth_conf{} : negotiate(info);
  check(rte_eth_dev_configure(id_, queues_, queues_, &settings), "configure it");

  uint16_t receive = descriptors;
  uint16_t transmit = descriptors;
  check(rte_eth_dev_adjust_nb_rx_tx_desc(id_, &receive, &transmit), "size its queues");
  const int numa_node = plan_.config.driver == Driver::pci ? rte_eth_dev_socket_id(id_) : SOCKET_ID_ANY;
  make_pool(numa_node);
  for (uint16_t queue = 0; queue < queues_; ++queue) {
    check(
        rte_eth_rx_queue_setup(id_, queue, receive, static_cast<unsigned>(numa_node), nullptr, pool_),
        plan_.config.driver == Driver::af_xdp
            ? "set up a receive queue, for which it needs a kernel driver with native XDP, and CAP_SYS_ADMIN"
            : "set up a receive queue");
    check(rte_eth_tx_queue_setup(id_, queue, transmit, static_cast<unsigned>(numa_node), nullptr),
          "set up a transmit queue");
  }
  check(rte_eth_dev_start(id_), "start it");
  take_address();
  if (!is_virtual() && queues_ > 1 && !plan_.access_addresses.empty() && !steer_phones(info))
    log::warning(
        "{} takes no RSS key or table from us, so most messages will pass from one worker to another",
        plan_.config.to_string());
}

// The key comes first, since mlx5 uses it only once a new table has restarted its flows.
bool Device::steer_phones(const rte_eth_dev_info& info) const {
  packets::RssSettings settings = packets::rss_settings(plan_.access_addresses);
  const uint8_t key_size = info.hash_key_size != 0 ? info.hash_key_size : 40;  // some drivers do not say
  if (info.reta_size == 0 || key_size > settings.key.size()) return false;
  std::vector<rte_eth_rss_reta_entry64> table((info.reta_size + size_t{63}) / 64);
  for (size_t entry = 0; entry < info.reta_size; ++entry) {
    table[entry / 64].mask |= uint64_t{1} << entry % 64;
    table[entry / 64].reta[entry % 64] = static_cast<uint16_t>(
        owner_of(affinity_of_bucket(settings.buckets[entry % phone_buckets]), plan_.workers) % queues_);
  }
  rte_eth_rss_conf hash{settings.key.data(), key_size, hashed_fields(info.flow_type_rss_offloads)};
  return rte_eth_dev_rss_hash_update(id_, &hash) == 0 &&
         rte_eth_dev_rss_reta_update(id_, table.data(), info.reta_size) == 0;
}

void Device::take_address() {
  if (is_virtual()) {
    rte_eth_promiscuous_enable(id_);  // starting the device has turned it off
    mac_ = plan_.config.driver == Driver::af_packet ? derive_mac(plan_.interface->mac())
                                                    : plan_.interface->mac();
    return;
  }
  rte_ether_addr address{};
  check(rte_eth_macaddr_get(id_, &address), "read its MAC address");
  std::memcpy(mac_.data(), address.addr_bytes, mac_.size());
  if (rte_is_valid_assigned_ether_addr(&address) == 0) mac_ = derive_mac(mac_);  // net_ring has none
  // Neighbour discovery and OSPF are multicast.
  if (rte_eth_allmulticast_enable(id_) != 0 && rte_eth_promiscuous_enable(id_) != 0 &&
      plan_.config.driver == Driver::pci)
    log::warning("{} cannot receive multicast, so IPv6 neighbours will not find it; a VF must be trusted",
                 plan_.config.to_string());
}

bool Device::is_up() const {
  if (is_virtual()) return plan_.interface->has_carrier();
  const std::lock_guard lock(control_mutex_);
  rte_eth_link link{};
  return rte_eth_link_get_nowait(id_, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
}

uint64_t Device::missed() const {
  const std::lock_guard lock(control_mutex_);
  rte_eth_stats statistics{};
  return rte_eth_stats_get(id_, &statistics) == 0 ? statistics.imissed + statistics.rx_nombuf : 0;
}

}  // namespace sos::workers
