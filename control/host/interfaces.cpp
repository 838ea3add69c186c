// The Linux interfaces under AF_XDP and AF_PACKET, and the mirrors.
#include <fmt/core.h>

#include "control/host/checks.h"

namespace sos::host {
namespace {

// The other end of a veth, if that is in the same network namespace; else empty.
std::string peer_of(const std::string& interface, const HostFiles& files) {
  const auto attribute = [&](const std::string& name, const char* key) {
    return files.text("/sys/class/net/" + name + "/" + key);
  };
  for (const std::string& other : files.names_in("/sys/class/net")) {
    if (other != interface && attribute(other, "ifindex") == attribute(interface, "iflink") &&
        attribute(other, "iflink") == attribute(interface, "ifindex"))
      return other;
  }
  return "";
}

void check_offloads(const config::Card& device, bool has_vlans, const HostFiles& files, Findings& findings) {
  const std::string& name = device.name;
  const std::set<std::string> on = files.offloads(name);
  if (has_vlans && device.driver == config::Card::Driver::af_xdp && on.contains("rx-vlan-offload")) {
    findings.push_back({Level::fault,
                        "offloads",
                        name + " strips VLAN tags, so AF_XDP cannot tell its ports apart",
                        {"ethtool -K " + name + " rxvlan off"}});
  }
  if (on.contains("large-receive-offload")) {
    findings.push_back({Level::advice,
                        "offloads",
                        name +
                            " merges segments beyond a packet buffer's size; the dataplane can turn that off "
                            "only if the driver allows it",
                        {"ethtool -K " + name + " lro off"}});
  }
  if (const std::string peer = peer_of(name, files);
      !peer.empty() && files.offloads(peer).contains("tx-checksumming")) {
    findings.push_back(
        {Level::fault,
         "offloads",
         fmt::format("{}, the other end of {}, sends segments larger than the MTU", peer, name),
         {"ethtool -K " + peer + " tx off"}});
  }
}

}  // namespace

void check_interfaces(const config::Node& node, const HostFiles& files, Findings& findings) {
  if (!files.has("/sys/class/misc/tun"))
    findings.push_back(
        {Level::advice, "driver", "the mirrors need the module tun, which is not loaded", {"modprobe tun"}});
  for (const config::Card& device : cards_of(node)) {
    if (!device.borrows_interface()) continue;
    const std::string folder = "/sys/class/net/" + device.name;
    if (!files.has(folder)) {
      findings.push_back({Level::fault,
                          "device",
                          "there is no interface " + device.name,
                          {"ip -brief link  # and put the right name into node.json"}});
      continue;
    }
    if (const std::string master = files.link(folder + "/master"); !master.empty()) {
      findings.push_back(
          {Level::advice,
           "device",
           fmt::format("{} is a member of {}, which also takes its frames", device.name, master),
           {"ip link set " + device.name + " nomaster"}});
    }
    const int64_t mtu = files.number(folder + "/mtu");
    if (device.driver == config::Card::Driver::af_xdp && configured_mtu(device, node) == 0 &&
        mtu > config::largest_af_xdp_mtu) {
      findings.push_back({Level::fault,
                          "mtu",
                          fmt::format("{} has an MTU of {}, and AF_XDP takes {} at most", device.name, mtu,
                                      config::largest_af_xdp_mtu),
                          {R"(# in node.json, for its port: "mtu": 1500)"}});
    }
    const bool has_vlans =
        std::ranges::any_of(ports_on(device, node), [](const config::Port& port) { return port.vlan != 0; });
    check_offloads(device, has_vlans, files, findings);
  }
}

}  // namespace sos::host
