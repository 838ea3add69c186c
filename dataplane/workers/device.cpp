#include "dataplane/workers/device.h"

#include <fmt/core.h>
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
#include "system/log.h"

namespace sos::workers {
namespace {

using Driver = config::Card::Driver;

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

// AF_XDP takes every frame, so it shares an interface with nobody. A mirror ends with its process.
void refuse_if_in_use(const config::Card& card) {
  const auto is_used_by = [&](Driver driver) {
    return kernel::Mirror::exists_for({.driver = driver, .name = card.name});
  };
  if (is_used_by(Driver::af_xdp) || (card.driver == Driver::af_xdp && is_used_by(Driver::af_packet)))
    throw std::runtime_error("another sosrouter-dataplane is using " + card.name);
}

std::unique_ptr<kernel::XdpProgram> xdp_program_for(const config::Node& node, const std::string& interface,
                                                    size_t queues) {
  try {
    return node.xdp_program ? std::make_unique<kernel::XdpProgram>(interface, queues) : nullptr;
  } catch (const std::runtime_error& error) {
    log::warning("{}: {}; it runs without our XDP program, so TCP is slower", interface, error.what());
    return nullptr;
  }
}

bool is_present(const config::Device& device) { return std::ranges::any_of(device.cards, Card::exists); }

config::Device stand_in(size_t number) {
  return {
      {{.driver = Driver::vdev, .name = fmt::format("net_null_missing{}", number), .arguments = "no-rx=1"}}};
}

}  // namespace

std::vector<DevicePlan> DevicePlan::of(const config::Node& node, bool may_be_missing) {
  std::vector<DevicePlan> plans;
  for (const config::Port& port : node.ports) {
    if (std::any_of(plans.begin(), plans.end(),
                    [&](const DevicePlan& plan) { return plan.named == port.device; }))
      continue;
    uint16_t mtu = 0;
    for (const config::Port& sharer : node.ports)
      mtu = sharer.device == port.device ? std::max(mtu, sharer.mtu) : mtu;
    const bool is_missing = may_be_missing && !is_present(port.device);
    if (is_missing)
      log::warning("{} is missing; the dataplane starts again once it is back", port.device.to_string());
    DevicePlan plan{port.device,
                    is_missing ? stand_in(plans.size()) : port.device,
                    nullptr,
                    mtu != 0 ? mtu : uint16_t{1500},
                    static_cast<uint16_t>(node.workers),
                    node.workers};
    const config::Card& card = plan.config.first();
    if (card.borrows_interface()) {
      refuse_if_in_use(card);
      if (card.driver == Driver::af_xdp) plan.xdp_watch = std::make_unique<kernel::XdpWatch>(card.name);
      plan.interface = std::make_unique<kernel::BorrowedInterface>(card.name, mtu, node.run_dir);
      plan.mtu = std::min<uint16_t>(plan.interface->mtu(), 16000);
      if (card.driver == Driver::af_xdp && plan.mtu > config::largest_af_xdp_mtu) {
        throw std::runtime_error(
            fmt::format(R"({} has an MTU of {}, and AF_XDP takes {} at most; set "mtu" in node.json)",
                        card.name, plan.mtu, config::largest_af_xdp_mtu));
      }
      // An XDP socket sees only its own queue, so each queue that the interface has needs one.
      plan.queues = card.driver == Driver::af_xdp ? plan.interface->receive_queues()
                                                  : std::min<uint16_t>(plan.queues, 16);
      if (card.driver == Driver::af_xdp) plan.xdp = xdp_program_for(node, card.name, plan.queues);
    }
    for (const config::Listener& listener : node.listeners) {
      if (listener.side == config::Side::access && node.ports[listener.mirror].device == port.device)
        plan.access_addresses.push_back(listener.address.address);
    }
    for (const config::Port& sharer : node.ports) {
      if (sharer.device == port.device && sharer.vlan != 0) plan.vlans.push_back(sharer.vlan);
    }
    plans.push_back(std::move(plan));
  }
  return plans;
}

// A buffer holds the MTU, the Ethernet header and AF_PACKET's frame header, so that no frame needs a second
// mbuf. The kernel requires a power of two, and Intel's cards use only whole multiples of 128 bytes.
// Under AF_XDP the kernel takes 256 bytes for itself, and the whole mbuf must fit a page.
size_t DevicePlan::buffer_size() const {
  if (config.first().driver == Driver::af_xdp)
    return std::max<size_t>((size_t{mtu} + 18 + 256 + 63) / 64 * 64, 2048);
  const size_t least = std::max<size_t>(size_t{mtu} + 128, 2048);
  return interface ? std::bit_ceil(least) : (least + 1023) / 1024 * 1024;
}

size_t DevicePlan::buffer_count() const {
  return config.cards.size() * queues * 3 * descriptors + workers * (2 * pool_cache + 1024);
}

Device::Device(const DevicePlan& plan) : plan_(plan), pool_(nullptr, rte_mempool_free), queues_(plan.queues) {
  open_cards();
  make_pool();
  try {
    start();
  } catch (const std::runtime_error&) {
    // DPDK does not say which member has kept a bond from starting.
    bond_.reset();
    const auto is_bad = [this](const Card& card) { return !can_start_alone(card); };
    if (!plan.config.is_bond || cards_.remove_if(is_bad) == 0 || cards_.empty()) throw;
    start();
  }
}

void Device::start() {
  id_ = plan_.config.is_bond ? bond_.emplace(cards_).id() : cards_.front().id();
  try {
    configure();
  } catch (...) {
    rte_eth_dev_stop(id_);
    throw;
  }
}

bool Device::can_start_alone(const Card& card) const {
  const rte_eth_conf settings{};
  const auto numa = static_cast<unsigned>(numa_node());
  const bool starts = rte_eth_dev_configure(card.id(), 1, 1, &settings) == 0 &&
                      rte_eth_rx_queue_setup(card.id(), 0, 0, numa, nullptr, pool()) == 0 &&
                      rte_eth_tx_queue_setup(card.id(), 0, 0, numa, nullptr) == 0 &&
                      rte_eth_dev_start(card.id()) == 0;
  if (starts) rte_eth_dev_stop(card.id());
  if (!starts) log::warning("{} does not start; its bond starts without it", card.settings().to_string());
  return starts;
}

int Device::numa_node() const {
  return is_pci() ? rte_eth_dev_socket_id(cards_.front().id()) : SOCKET_ID_ANY;
}

Device::~Device() { rte_eth_dev_stop(id_); }

void Device::check(int result, std::string_view step) const {
  if (result < 0)
    throw std::runtime_error(
        fmt::format("{}: cannot {}: {}", plan_.config.to_string(), step, rte_strerror(-result)));
}

// A bond starts with the members that are there, since one card that has died must not keep the node down.
void Device::open_cards() {
  for (const config::Card& card : plan_.config.cards) {
    try {
      cards_.emplace_back(card, queues_, plan_.buffer_size(), descriptors,
                          plan_.xdp ? plan_.xdp->path() : "");
    } catch (const std::runtime_error& error) {
      if (cards_.empty() && &card == &plan_.config.cards.back()) throw;
      log::warning("{}; its bond starts without it", error.what());
    }
  }
}

rte_eth_conf Device::negotiate(const rte_eth_dev_info& info) {
  rte_eth_conf settings{};
  for (const Card& card : cards_) {
    rte_eth_dev_info own{};
    check(rte_eth_dev_info_get(card.id(), &own), "read its capabilities");
    if (plan_.mtu > own.max_mtu)
      throw std::runtime_error(
          fmt::format("{} takes an MTU of {} at most", card.settings().to_string(), own.max_mtu));
  }
  settings.intr_conf.rmv = (*info.dev_flags & RTE_ETH_DEV_INTR_RMV) != 0 ? 1 : 0;
  settings.rxmode.mtu = plan_.mtu;
  const uint64_t hashed = hashed_fields(info.flow_type_rss_offloads);
  queues_ = hashed != 0 ? std::min({queues_, info.max_rx_queues, info.max_tx_queues}) : uint16_t{1};
  if (queues_ > 1) {
    settings.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
    settings.rx_adv_conf.rss_conf.rss_hf = hashed;
  }
  // A virtual driver would compute the checksums in software, more slowly than we do.
  if (!is_pci()) return settings;
  settings.rxmode.offloads =
      info.rx_offload_capa & (RTE_ETH_RX_OFFLOAD_IPV4_CKSUM | RTE_ETH_RX_OFFLOAD_UDP_CKSUM);
  // The PF passes a VF only the VLANs that it asks for.
  filters_vlans_ = !plan_.vlans.empty() && (info.rx_offload_capa & RTE_ETH_RX_OFFLOAD_VLAN_FILTER) != 0 &&
                   std::ranges::any_of(cards_, &Card::is_virtual_function);
  if (filters_vlans_) settings.rxmode.offloads |= RTE_ETH_RX_OFFLOAD_VLAN_FILTER;
  constexpr uint64_t both = RTE_ETH_TX_OFFLOAD_IPV4_CKSUM | RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
  offloads_checksums_ = (info.tx_offload_capa & both) == both;
  if (offloads_checksums_) settings.txmode.offloads = both;
  return settings;
}

void Device::make_pool() {
  const auto create = [&](int where) {
    return rte_pktmbuf_pool_create(fmt::format("packets{}", cards_.front().id()).c_str(),
                                   static_cast<unsigned>(plan_.buffer_count()), pool_cache, 0,
                                   static_cast<uint16_t>(plan_.buffer_size() + RTE_PKTMBUF_HEADROOM), where);
  };
  pool_.reset(create(numa_node()));
  if (pool_ == nullptr && numa_node() != SOCKET_ID_ANY) {
    log::warning("{}: NUMA node {} has no room for its packet buffers; see `sosctl doctor`",
                 plan_.config.to_string(), numa_node());
    pool_.reset(create(SOCKET_ID_ANY));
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
  const auto numa = static_cast<unsigned>(numa_node());
  for (uint16_t queue = 0; queue < queues_; ++queue) {
    check(
        rte_eth_rx_queue_setup(id_, queue, receive, numa, nullptr, pool()),
        plan_.config.first().driver == Driver::af_xdp
            ? "set up a receive queue, for which it needs a kernel driver with native XDP, and CAP_SYS_ADMIN"
            : "set up a receive queue");
    check(rte_eth_tx_queue_setup(id_, queue, transmit, numa, nullptr), "set up a transmit queue");
  }
  check(rte_eth_dev_start(id_), "start it");
  if (plan_.xdp) plan_.xdp->connect();
  take_address();
  join_vlans();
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
    mac_ = plan_.config.first().driver == Driver::af_packet ? derive_mac(plan_.interface->mac())
                                                            : plan_.interface->mac();
    return;
  }
  rte_ether_addr address{};
  check(rte_eth_macaddr_get(id_, &address), "read its MAC address");
  std::memcpy(mac_.data(), address.addr_bytes, mac_.size());
  if (rte_is_valid_assigned_ether_addr(&address) == 0) mac_ = derive_mac(mac_);  // net_ring has none
  // Neighbour discovery and OSPF are multicast.
  if (rte_eth_allmulticast_enable(id_) != 0 && rte_eth_promiscuous_enable(id_) != 0 && is_pci() &&
      !cards_.front().is_virtual_function())
    log::warning("{} cannot receive multicast, so IPv6 neighbours will not find it",
                 plan_.config.to_string());
}

void Device::join_vlans() const {
  for (const uint16_t vlan : plan_.vlans) {
    if (const int result = filters_vlans_ ? rte_eth_dev_vlan_filter(id_, vlan, 1) : 0; result != 0) {
      log::warning("{} cannot join VLAN {} ({}); the host may have fixed this VF's VLAN, or may not trust it",
                   plan_.config.to_string(), vlan, rte_strerror(-result));
    }
  }
}

void Device::join(std::vector<packets::Mac> groups) {
  constexpr packets::Mac lacp_group{0x01, 0x80, 0xC2, 0, 0, 0x02};
  if (bond_) groups.push_back(lacp_group);
  std::sort(groups.begin(), groups.end());
  groups.erase(std::unique(groups.begin(), groups.end()), groups.end());
  const std::lock_guard lock(control_mutex_);
  if (std::exchange(groups_, groups) == groups) return;
  for (const Card& card : cards_) {
    if (card.is_virtual_function()) card.join(groups);
  }
}

bool Device::is_up() const {
  if (plan_.is_missing()) return false;
  if (is_virtual()) return plan_.interface->has_carrier();
  const std::lock_guard lock(control_mutex_);
  return std::ranges::any_of(cards_, &Card::has_link) && may_carry_traffic(id_);
}

std::string Device::fault() const {
  if (plan_.is_missing() && is_present(plan_.named)) return plan_.named.to_string() + " is back";
  if (is_virtual() && plan_.interface->is_gone()) return plan_.config.to_string() + " was removed";
  if (plan_.xdp_watch && !plan_.xdp_watch->has_program(plan_.xdp != nullptr))
    return plan_.config.to_string() + " has lost its XDP program";
  for (const Card& card : cards_) {
    if (const char* fault = card.fault()) return card.settings().to_string() + " " + fault;
  }
  return "";
}

std::vector<Device::Member> Device::members() const {
  std::vector<Member> members;
  if (!bond_) return members;
  const std::lock_guard lock(control_mutex_);
  for (const config::Card& listed : plan_.config.cards) {
    Member& member = members.emplace_back(Member{listed.name + listed.suffix});
    for (const Card& card : cards_) {
      if (&card.settings() == &listed)
        member = {member.name, true, card.has_link(), is_distributing(id_, card.id())};
    }
  }
  return members;
}

uint64_t Device::missed() const {
  const std::lock_guard lock(control_mutex_);
  rte_eth_stats statistics{};
  return rte_eth_stats_get(id_, &statistics) == 0 ? statistics.imissed + statistics.rx_nombuf : 0;
}

}  // namespace sos::workers
