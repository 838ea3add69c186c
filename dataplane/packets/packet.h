// Reads Ethernet, IP, UDP and ICMP headers into views. Nothing is read outside the frame.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "parsers/inet/address.h"

namespace sos::packets {

using Mac = std::array<uint8_t, 6>;

constexpr size_t ethernet_header_size = 14;
constexpr size_t vlan_tag_size = 4;
constexpr size_t udp_header_size = 8;

namespace ether_type {
constexpr uint16_t ipv4 = 0x0800, arp = 0x0806, vlan = 0x8100, ipv6 = 0x86DD;
}
namespace protocol {
constexpr uint8_t hop_by_hop = 0, icmp = 1, tcp = 6, udp = 17, routing = 43, fragment = 44, esp = 50,
                  icmp6 = 58, destination_options = 60, ospf = 89, vrrp = 112;
}

inline uint8_t byte_at(std::string_view bytes, size_t at) { return static_cast<uint8_t>(bytes[at]); }
inline uint16_t word_at(std::string_view bytes, size_t at) {
  return static_cast<uint16_t>(byte_at(bytes, at) << 8 | byte_at(bytes, at + 1));
}

inline uint32_t long_at(std::string_view bytes, size_t at) {
  return uint32_t{word_at(bytes, at)} << 16 | word_at(bytes, at + 2);
}

struct EthernetFrame {
  Mac destination;
  uint16_t vlan = 0;  // 0 if untagged, or tagged for priority only
  uint16_t type = 0;
  std::string_view payload;
};
std::optional<EthernetFrame> read_ethernet(std::string_view frame);

struct Fragment {
  uint32_t id = 0;
  uint16_t offset = 0;  // in bytes
  bool more = false;
};

struct IpPacket {
  inet::Address source;
  inet::Address destination;
  uint8_t protocol = 0;
  std::string_view payload;  // behind options and extension headers
  std::optional<Fragment> fragment;
  // These two are only read. What a packet is sent with is up to its Link.
  uint8_t dscp = 0, hop_limit = 0;
};

enum class PacketFault : uint8_t { none, truncated, bad_header, bad_checksum };

// A `quoted` packet, inside an ICMP error, may end early.
PacketFault read_ip(std::string_view bytes, IpPacket& packet, bool quoted = false);
// Moves past the IPv6 extension headers at the start of the payload, as far as a fragment header.
PacketFault skip_extension_headers(IpPacket& packet);

struct UdpDatagram {
  inet::Endpoint source;
  inet::Endpoint destination;
  std::string_view payload;
};

enum class ChecksumPolicy : uint8_t {
  verified,  // by the device
  verify,
  // A sender on the same machine (over a veth) may have left the checksum to an offload that never ran.
  may_be_unfinished,
};
PacketFault read_udp(const IpPacket& packet, ChecksumPolicy policy, UdpDatagram& datagram);

// Completes a TCP or UDP checksum that holds only the pseudo-header's sum. `ip` starts at the IP header.
void finish_checksum(std::span<char> ip);

// An ICMP or ICMPv6 error that quotes a UDP datagram or an ESP packet. For ESP, both ports are 0.
struct IcmpError {
  inet::Endpoint source;  // of the quoted datagram
  inet::Endpoint destination;
  uint16_t path_mtu = 0;  // 0: the destination is unreachable
};
std::optional<IcmpError> read_icmp_error(const IpPacket& packet);

}  // namespace sos::packets
