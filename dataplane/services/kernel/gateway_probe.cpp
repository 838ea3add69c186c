#include "dataplane/services/kernel/gateway_probe.h"

#include <linux/filter.h>
#include <linux/if_packet.h>
#include <netinet/icmp6.h>

#include <algorithm>
#include <array>
#include <string>

#include "system/files.h"
#include "system/sockets.h"

namespace sos::kernel {
namespace {

constexpr uint8_t network_control = 48;  // CS6
constexpr size_t arp_size = 28, advertisement_size = 24;
constexpr int most_answers_at_once = 4096;

template <class Bytes>
std::string text_of_bytes(const Bytes& bytes) {
  return {bytes.begin(), bytes.end()};
}

sockaddr_ll arp_address(int interface) {
  return {.sll_family = AF_PACKET,
          .sll_protocol = htons(packets::ether_type::arp),
          .sll_ifindex = interface,
          .sll_halen = 6,
          .sll_addr = {0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF}};
}

}  // namespace

GatewayProbe::GatewayProbe(const config::Port& port, int interface, const packets::Mac& mac)
    : port_(port),
      interface_(interface),
      mac_(mac),
      arp_(system::checked(socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0),
                           "cannot open a socket for ARP")),
      icmp6_(socket(AF_INET6, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, IPPROTO_ICMPV6)) {
  // Only replies, so that a flood of requests leaves room for them.
  std::array<sock_filter, 4> only_replies{{{BPF_LD | BPF_H | BPF_ABS, 0, 0, 6},
                                           {BPF_JMP | BPF_JEQ | BPF_K, 0, 1, 2},
                                           {BPF_RET | BPF_K, 0, 0, arp_size},
                                           {BPF_RET | BPF_K, 0, 0, 0}}};
  const sock_fprog program{only_replies.size(), only_replies.data()};
  setsockopt(arp_.get(), SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program);
  const sockaddr_ll own = arp_address(interface);
  system::checked(bind(arp_.get(), reinterpret_cast<const sockaddr*>(&own), sizeof own),
                  "cannot watch ARP on " + port.name);

  // On a kernel without IPv6 these fail, and there is no such gateway either.
  icmp6_filter filter{};
  ICMP6_FILTER_SETBLOCKALL(&filter);
  ICMP6_FILTER_SETPASS(ND_NEIGHBOR_ADVERT, &filter);
  setsockopt(icmp6_.get(), IPPROTO_ICMPV6, ICMP6_FILTER, &filter, sizeof filter);
  system::set_option(icmp6_.get(), SOL_SOCKET, SO_BINDTOIFINDEX, interface);
  system::set_option(icmp6_.get(), IPPROTO_IPV6, IPV6_UNICAST_HOPS, 255);
  system::set_option(icmp6_.get(), IPPROTO_IPV6, IPV6_MULTICAST_HOPS, 255);
  system::set_option(icmp6_.get(), IPPROTO_IPV6, IPV6_MULTICAST_IF, interface);
  system::set_dscp(icmp6_.get(), network_control);
}

void GatewayProbe::send(const inet::Address& gateway, const packets::Mac* known_mac) {
  if (gateway.is_v4()) return send_arp(gateway, known_mac);
  if (known_mac != nullptr) return send_solicitation(gateway, gateway);
  // RFC 4291 2.7.1: its solicited-node address.
  std::array<uint8_t, 16> group{0xFF, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0xFF};
  std::copy_n(gateway.bytes().begin() + 13, 3, group.begin() + 13);
  send_solicitation(gateway, inet::Address::from_bytes(group.data(), group.size()));
}

// RFC 826. Without an address on the gateway's subnet, it asks as 0.0.0.0 (RFC 5227).
void GatewayProbe::send_arp(const inet::Address& gateway, const packets::Mac* known_mac) {
  const auto own = std::find_if(port_.addresses.begin(), port_.addresses.end(),
                                [&](const inet::Prefix& address) { return address.contains(gateway); });
  const std::string request =
      std::string("\0\1\x08\0\6\4\0\1", 8) + text_of_bytes(mac_) +
      (own != port_.addresses.end() ? text_of_bytes(own->address.bytes()) : std::string(4, '\0')) +
      std::string(mac_.size(), '\0') + text_of_bytes(gateway.bytes());
  sockaddr_ll to = arp_address(interface_);
  if (known_mac != nullptr) std::copy(known_mac->begin(), known_mac->end(), std::begin(to.sll_addr));
  sendto(arp_.get(), request.data(), request.size(), 0, reinterpret_cast<const sockaddr*>(&to), sizeof to);
}

// RFC 4861 4.3. The kernel adds the checksum.
void GatewayProbe::send_solicitation(const inet::Address& gateway, const inet::Address& destination) {
  const std::string request =
      std::string("\x87\0\0\0\0\0\0\0", 8) + text_of_bytes(gateway.bytes()) + "\1\1" + text_of_bytes(mac_);
  const system::SocketAddress to({destination});
  sendto(icmp6_.get(), request.data(), request.size(), 0, to.get(), to.size());
}

std::vector<inet::Address> GatewayProbe::take_answers() {
  std::vector<inet::Address> answered;
  std::array<char, 64> bytes{};
  const auto take = [&](const system::Descriptor& socket, size_t least, size_t address_at,
                        size_t address_size) {
    for (int count = 0; count < most_answers_at_once; ++count) {
      const ssize_t size = recv(socket.get(), bytes.data(), bytes.size(), 0);
      if (size < 0) return;
      if (static_cast<size_t>(size) >= least)
        answered.push_back(inet::Address::from_bytes(&bytes[address_at], address_size));
    }
  };
  take(arp_, arp_size, 14, 4);
  take(icmp6_, advertisement_size, 8, 16);
  return answered;
}

}  // namespace sos::kernel
