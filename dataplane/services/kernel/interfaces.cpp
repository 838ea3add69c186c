#include "dataplane/services/kernel/interfaces.h"

#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/if_tun.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <net/if_arp.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <map>
#include <sstream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

#include "parsers/json/value.h"
#include "parsers/text/ascii.h"
#include "system/files.h"

namespace sos::kernel {
namespace {

using system::checked;

constexpr int managed_flags = IFF_UP | IFF_NOARP | IFF_PROMISC | IFF_ALLMULTI;

// Runs an interface ioctl. Most callers ignore a failure: their settings are only a precaution, and not every
// driver has them.
int control(const std::string& name, unsigned long command, ifreq& request) {
  // It stays open, since the links are looked at ten times a second.
  static const int any = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  name.copy(request.ifr_name, IFNAMSIZ - 1);
  return ioctl(any, command, &request);
}

ifreq query(const std::string& name, unsigned long command) {
  ifreq request{};
  control(name, command, request);
  return request;
}

template <class Command>
Command ethtool(const std::string& name, Command command) {
  ifreq request{};
  request.ifr_data = reinterpret_cast<char*>(&command);
  control(name, SIOCETHTOOL, request);
  return command;
}

std::string driver_of(const std::string& name) {
  return ethtool(name, ethtool_drvinfo{ETHTOOL_GDRVINFO}).driver;
}

std::string alias_for(const config::Card& card) { return "sosrouter on " + card.to_string(); }

int set_flags(const std::string& name, int mask, int flags) {
  ifreq request = query(name, SIOCGIFFLAGS);
  request.ifr_flags = static_cast<short>((request.ifr_flags & ~mask) | (flags & mask));
  return control(name, SIOCSIFFLAGS, request);
}

int set_mtu(const std::string& name, int mtu) {
  ifreq request{};
  request.ifr_mtu = mtu;
  return control(name, SIOCSIFMTU, request);
}

std::string sysctl_path(std::string_view family, const std::string& name, std::string_view key) {
  return "/proc/sys/net/" + std::string(family) + "/conf/" + name + "/" + std::string(key);
}

bool set_sysctl(const std::string& path, int value) {
  const system::Descriptor file(open(path.c_str(), O_WRONLY | O_CLOEXEC));
  const std::string text = std::to_string(value);
  return file.is_open() && write(file.get(), text.data(), text.size()) > 0;
}

// Gives the mirror the index that it had before a restart. The connections of the earlier process are bound
// to that, and the kernel still repeats their FINs. Without those, a phone would go on waiting for its 200 on
// a connection that is gone.
void ask_for_lasting_index(const system::Descriptor& tap, const std::string& name) {
  unsigned hash = 0;
  for (const char letter : name) hash = hash * 31 + static_cast<unsigned char>(letter);
  unsigned index = 1000000 + hash % 1000000;  // far above those that the kernel gives out
  std::array<char, IF_NAMESIZE> taken_by{};
  if (if_indextoname(index, taken_by.data()) == nullptr) ioctl(tap.get(), TUNSETIFINDEX, &index);
}

}  // namespace

BorrowedInterface::BorrowedInterface(std::string name, uint16_t mtu, const std::string& run_dir)
    : name_(std::move(name)),
      index_(if_nametoindex(name_.c_str())),
      record_path_(run_dir + "/interface-" + name_ + ".json") {
  if (index_ == 0) throw std::runtime_error("there is no interface " + name_ + "; `ip link` lists them");
  original_ = read_settings();
  const auto record = json::parse(system::read_file(record_path_).value_or(""));
  if (record && (*record)["version"].integer() == 1 && (*record)["index"].integer() == index_) {
    for (auto& [key, value] : original_) {
      if (!(*record)[key].is_null()) value = static_cast<int>((*record)[key].integer());
    }
  } else {
    json::Value fresh = json::Value::object({{"version", 1}, {"index", index_}});
    for (const auto& [key, value] : original_) fresh.set(key, value);
    // The file is needed only to restore the settings after a crash, so a failure is ignored.
    (void)system::replace_file(record_path_, fresh.pretty());
  }
  // GRO and LRO are turned off, since merged segments would not fit into an mbuf.
  Settings wanted{{"flags", managed_flags},
                  {"mtu", mtu != 0 ? mtu : original_["mtu"]},
                  {"disable_ipv6", 1},
                  {"gro", 0},
                  {"ethtool_flags", original_["ethtool_flags"] & ~ETH_FLAG_LRO}};
  // A veth would hand Linux's own segments to its far end too large, and without their checksums.
  const bool is_veth = driver_of(name_) == "veth";
  wanted["tx_checksum"] = is_veth ? 0 : original_["tx_checksum"];
  apply(wanted);
  if (this->mtu() != wanted["mtu"]) {
    apply(original_);
    throw std::runtime_error(name_ + " does not take an MTU of " + std::to_string(mtu));
  }
}

BorrowedInterface::~BorrowedInterface() {
  if (!is_gone()) apply(original_);
  unlink(record_path_.c_str());
}

BorrowedInterface::Settings BorrowedInterface::read_settings() const {
  return {{"flags", query(name_, SIOCGIFFLAGS).ifr_flags & managed_flags},
          {"mtu", mtu()},
          {"disable_ipv6",
           system::read_file(sysctl_path("ipv6", name_, "disable_ipv6")).value_or("").starts_with('1')},
          {"gro", ethtool(name_, ethtool_value{ETHTOOL_GGRO}).data},
          {"tx_checksum", ethtool(name_, ethtool_value{ETHTOOL_GTXCSUM}).data},
          {"ethtool_flags", ethtool(name_, ethtool_value{ETHTOOL_GFLAGS}).data}};
}

void BorrowedInterface::apply(const Settings& settings) const {
  set_sysctl(sysctl_path("ipv6", name_, "disable_ipv6"), settings.at("disable_ipv6"));
  set_mtu(name_, settings.at("mtu"));
  ethtool(name_, ethtool_value{ETHTOOL_SGRO, static_cast<uint32_t>(settings.at("gro"))});
  ethtool(name_, ethtool_value{ETHTOOL_SFLAGS, static_cast<uint32_t>(settings.at("ethtool_flags"))});
  const auto tx_checksum = static_cast<uint32_t>(settings.at("tx_checksum"));
  if (ethtool(name_, ethtool_value{ETHTOOL_GTXCSUM}).data != tx_checksum)
    ethtool(name_, ethtool_value{ETHTOOL_STXCSUM, tx_checksum});
  set_flags(name_, managed_flags, settings.at("flags"));
}

packets::Mac BorrowedInterface::mac() const {
  packets::Mac mac;
  std::memcpy(mac.data(), query(name_, SIOCGIFHWADDR).ifr_hwaddr.sa_data, mac.size());
  return mac;
}

uint16_t BorrowedInterface::mtu() const { return static_cast<uint16_t>(query(name_, SIOCGIFMTU).ifr_mtu); }

uint16_t BorrowedInterface::receive_queues() const {
  const ethtool_channels channels = ethtool(name_, ethtool_channels{ETHTOOL_GCHANNELS});
  const uint32_t usable = std::max(1U, channels.combined_count);  // DPDK's driver knows no other kind
  if (channels.combined_count + channels.rx_count > usable) {
    throw std::runtime_error(name_ +
                             " has receive-only queues, whose frames AF_XDP would miss; reduce them with "
                             "`ethtool -L`, or use af_packet");
  }
  return static_cast<uint16_t>(usable);
}

// IFF_RUNNING may lag a new carrier by a second. ethtool knows at once, but takes a kernel lock, so it is
// asked second.
bool BorrowedInterface::has_carrier() const {
  return (query(name_, SIOCGIFFLAGS).ifr_flags & IFF_RUNNING) != 0 ||
         ethtool(name_, ethtool_value{ETHTOOL_GLINK}).data != 0;
}

bool BorrowedInterface::is_gone() const {
  ifreq request{};
  request.ifr_ifindex = static_cast<int>(index_);
  return control("", SIOCGIFNAME, request) != 0 && errno == ENODEV;
}

Mirror::Mirror(const config::Port& port, size_t position, const packets::Mac& mac, uint16_t mtu)
    : port_(port),
      base_metric_(static_cast<uint32_t>(2000 + position)),
      mac_(mac),
      tap_(checked(open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC), "cannot open /dev/net/tun")) {
  const std::string& name = port.name;
  ifreq request{};
  request.ifr_flags = static_cast<short>(IFF_TAP | IFF_NO_PI | IFF_TUN_EXCL);
  name.copy(request.ifr_name, IFNAMSIZ - 1);
  ask_for_lasting_index(tap_, name);
  checked(ioctl(tap_.get(), TUNSETIFF, &request), "cannot create the mirror interface " + name);
  index_ = static_cast<int>(if_nametoindex(name.c_str()));

  request = {};
  request.ifr_hwaddr.sa_family = ARPHRD_ETHER;
  std::memcpy(request.ifr_hwaddr.sa_data, mac.data(), mac.size());
  checked(control(name, SIOCSIFHWADDR, request), "cannot set the MAC address of " + name);
  checked(set_mtu(name, mtu), "cannot set the MTU of " + name);
  request = {};
  request.ifr_qlen = 8192;
  control(name, SIOCSIFTXQLEN, request);
  // Answer ARP only for this port's own addresses, announce them, and let both sides have a default route.
  for (const auto& [key, value] :
       {std::pair{"arp_ignore", 1}, {"arp_announce", 2}, {"arp_notify", 1}, {"rp_filter", 2}}) {
    set_sysctl(sysctl_path("ipv4", name, key), value);
  }
  // No host on the access side may pose as a router, or use us as one.
  set_sysctl(sysctl_path("ipv4", name, "forwarding"), 0);
  set_sysctl(sysctl_path("ipv4", name, "accept_redirects"), 0);
  for (const auto& [key, value] : {std::pair{"disable_ipv6", 0},
                                   {"accept_dad", 0},
                                   {"accept_ra", 0},
                                   {"accept_redirects", 0},
                                   {"ndisc_notify", 1}}) {
    set_sysctl(sysctl_path("ipv6", name, key), value);
  }

  Netlink netlink;
  if (port.device.first().borrows_interface()) netlink.set_alias(index_, alias_for(port.device.first()));
  for (const inet::Prefix& address : port.addresses) netlink.add_address(index_, address);
  checked(set_flags(name, IFF_UP, IFF_UP), "cannot bring up " + name);
  if (const auto done = set_routes(netlink, {}); !done) throw std::runtime_error(done.error());
}

bool Mirror::exists_for(const config::Card& card) { return Netlink().has_link_with_alias(alias_for(card)); }

// Routes are added before others are removed, so that a prefix is never without one.
system::Result<> Mirror::set_routes(Netlink& netlink, const std::vector<inet::Address>& dead) const {
  const auto is_alive = [&](const config::StaticRoute& route) {
    return std::ranges::count(dead, route.via) == 0;
  };
  system::Result<> result;
  for (const std::vector<config::StaticRoute>& routes : config::by_prefix(port_.routes)) {
    const bool has_live = std::ranges::any_of(routes, is_alive);
    std::map<uint32_t, std::vector<inet::Address>> by_metric;
    for (const config::StaticRoute& route : routes) {
      std::vector<inet::Address>& gateways = by_metric[route.metric];
      if ((is_alive(route) || !has_live) && std::ranges::count(gateways, route.via) == 0)
        gateways.push_back(route.via);
    }
    for (const bool removes : {false, true}) {
      for (const auto& [metric, gateways] : by_metric) {
        if (gateways.empty() != removes) continue;
        if (auto done = netlink.set_route(index_, routes.front().to, base_metric_ + 1000 * metric, gateways);
            !done)
          result = std::move(done);
      }
    }
  }
  return result;
}

// Each line has an index, a name, two counts, and the address in hex.
std::vector<packets::Mac> Mirror::groups() const {
  std::vector<packets::Mac> groups;
  std::istringstream lines(system::read_file("/proc/net/dev_mcast").value_or(""));
  int index = 0;
  for (std::string ignored, hex; lines >> index >> ignored >> ignored >> ignored >> hex;) {
    if (index != index_ || hex.size() != 12) continue;
    packets::Mac& group = groups.emplace_back();
    for (size_t i = 0; i < group.size(); ++i)
      group[i] = static_cast<uint8_t>(text::hex_value(hex[2 * i]) * 16 + text::hex_value(hex[2 * i + 1]));
  }
  return groups;
}

}  // namespace sos::kernel
