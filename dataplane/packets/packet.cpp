#include "dataplane/packets/packet.h"

#include <algorithm>
#include <cstring>
#include <span>
#include <string_view>

#include "dataplane/packets/checksum.h"

namespace sos::packets {
namespace {

constexpr uint16_t valid_sum = 0xFFFF;

uint64_t pseudo_sum(const IpPacket& packet, size_t length) {
  return pseudo_header_sum(packet.source, packet.destination, packet.protocol, length);
}

bool is_unfinished(const IpPacket& packet, size_t checksum_at) {
  return __builtin_bswap16(word_at(packet.payload, checksum_at)) ==
         fold(pseudo_sum(packet, packet.payload.size()));
}

PacketFault read_ipv4(std::string_view bytes, IpPacket& packet, bool quoted) {
  const size_t header_size = size_t{byte_at(bytes, 0) & 15U} * 4;
  const size_t length = word_at(bytes, 2);
  if (header_size < 20 || length < header_size) return PacketFault::bad_header;
  if (bytes.size() < (quoted ? header_size : length)) return PacketFault::truncated;
  if (!quoted && fold(add_to_sum(0, bytes.substr(0, header_size))) != valid_sum)
    return PacketFault::bad_checksum;
  packet.source = inet::Address::from_bytes(&bytes[12], 4);
  packet.destination = inet::Address::from_bytes(&bytes[16], 4);
  packet.dscp = byte_at(bytes, 1) >> 2;
  packet.hop_limit = byte_at(bytes, 8);
  packet.protocol = byte_at(bytes, 9);
  packet.payload = bytes.substr(header_size, length - header_size);
  if (const uint16_t field = word_at(bytes, 6); (field & 0x3FFF) != 0) {
    packet.fragment = Fragment{word_at(bytes, 4), static_cast<uint16_t>(field << 3), (field & 0x2000) != 0};
  }
  return PacketFault::none;
}

PacketFault read_ipv6(std::string_view bytes, IpPacket& packet, bool quoted) {
  constexpr size_t header_size = 40;
  if (bytes.size() < header_size + (quoted ? 0 : word_at(bytes, 4))) return PacketFault::truncated;
  packet.source = inet::Address::from_bytes(&bytes[8], 16);
  packet.destination = inet::Address::from_bytes(&bytes[24], 16);
  // inet::Address stores IPv4 as IPv4-mapped IPv6, so a packet with such an address could pass for one from
  // an IPv4 peer.
  if (packet.source.is_v4() || packet.destination.is_v4()) return PacketFault::bad_header;
  packet.dscp = word_at(bytes, 0) >> 6 & 63;
  packet.hop_limit = byte_at(bytes, 7);
  packet.protocol = byte_at(bytes, 6);
  packet.payload = bytes.substr(header_size, word_at(bytes, 4));
  if (const PacketFault fault = skip_extension_headers(packet); fault != PacketFault::none) return fault;
  if (packet.protocol != protocol::fragment) return PacketFault::none;

  const std::string_view header = packet.payload;
  if (header.size() < 8) return PacketFault::truncated;
  packet.protocol = byte_at(header, 0);
  packet.payload.remove_prefix(8);
  const uint16_t field = word_at(header, 2);
  if ((field & 0xFFF9) == 0) return skip_extension_headers(packet);  // an atomic fragment is whole (RFC 6946)
  packet.fragment = Fragment{long_at(header, 4), static_cast<uint16_t>(field & 0xFFF8), (field & 1) != 0};
  return PacketFault::none;
}

}  // namespace

std::optional<EthernetFrame> read_ethernet(std::string_view frame) {
  std::optional<EthernetFrame> read;  // filled in place, since a copy of fresh fields stalls the CPU
  if (frame.size() < ethernet_header_size) return read;
  EthernetFrame& result = read.emplace();
  std::memcpy(result.destination.data(), frame.data(), result.destination.size());
  result.type = word_at(frame, 12);
  result.payload = frame.substr(ethernet_header_size);
  if (result.type == ether_type::vlan && result.payload.size() < vlan_tag_size) {
    read.reset();
  } else if (result.type == ether_type::vlan) {
    result.vlan = word_at(result.payload, 0) & 0xFFF;
    result.type = word_at(result.payload, 2);
    result.payload.remove_prefix(vlan_tag_size);
  }
  return read;
}

PacketFault read_ip(std::string_view bytes, IpPacket& packet, bool quoted) {
  if (bytes.size() < 20) return PacketFault::truncated;
  packet.fragment.reset();
  const int version = byte_at(bytes, 0) >> 4;
  if (version == 4) return read_ipv4(bytes, packet, quoted);
  return version == 6 ? read_ipv6(bytes, packet, quoted) : PacketFault::bad_header;
}

PacketFault skip_extension_headers(IpPacket& packet) {
  while (packet.protocol == protocol::hop_by_hop || packet.protocol == protocol::routing ||
         packet.protocol == protocol::destination_options) {
    if (packet.payload.size() < 8) return PacketFault::truncated;
    const size_t size = (size_t{byte_at(packet.payload, 1)} + 1) * 8;
    if (packet.payload.size() < size) return PacketFault::truncated;
    // With segments left, the packet is not yet for us: the kernel may deal with it.
    if (packet.protocol == protocol::routing && byte_at(packet.payload, 3) != 0) break;
    packet.protocol = byte_at(packet.payload, 0);
    packet.payload.remove_prefix(size);
  }
  return PacketFault::none;
}

PacketFault read_udp(const IpPacket& packet, ChecksumPolicy policy, UdpDatagram& datagram) {
  if (packet.payload.size() < udp_header_size) return PacketFault::truncated;
  const size_t length = word_at(packet.payload, 4);
  if (length > packet.payload.size()) return PacketFault::truncated;
  if (length < udp_header_size) return PacketFault::bad_header;
  datagram = {{packet.source, word_at(packet.payload, 0)},
              {packet.destination, word_at(packet.payload, 2)},
              packet.payload.substr(udp_header_size, length - udp_header_size)};
  if (word_at(packet.payload, 6) == 0)
    return packet.source.is_v4() ? PacketFault::none : PacketFault::bad_checksum;
  if (policy == ChecksumPolicy::verified ||
      (policy == ChecksumPolicy::may_be_unfinished && is_unfinished(packet, 6))) {
    return PacketFault::none;
  }
  const bool valid =
      fold(add_to_sum(pseudo_sum(packet, length), packet.payload.substr(0, length))) == valid_sum;
  return valid ? PacketFault::none : PacketFault::bad_checksum;
}

void finish_checksum(std::span<char> ip) {
  IpPacket packet;
  if (read_ip({ip.data(), ip.size()}, packet) != PacketFault::none || packet.fragment) return;
  if (packet.protocol != protocol::tcp && packet.protocol != protocol::udp) return;
  const size_t at = packet.protocol == protocol::tcp ? 16 : 6;
  if (packet.payload.size() < at + 2 || !is_unfinished(packet, at)) return;
  auto checksum = static_cast<uint16_t>(~fold(add_to_sum(0, packet.payload)));
  if (checksum == 0) checksum = 0xFFFF;
  std::memcpy(&ip[static_cast<size_t>(packet.payload.data() - ip.data()) + at], &checksum, sizeof checksum);
}

std::optional<IcmpError> read_icmp_error(const IpPacket& packet) {
  const bool v4 = packet.source.is_v4();
  const std::string_view icmp = packet.payload;
  if (packet.protocol != (v4 ? protocol::icmp : protocol::icmp6) || packet.fragment || icmp.size() < 8)
    return std::nullopt;
  const uint8_t type = byte_at(icmp, 0);
  const bool too_big = v4 ? type == 3 && byte_at(icmp, 1) == 4 : type == 2;
  if (!too_big && type != (v4 ? 3 : 1)) return std::nullopt;
  if (fold(add_to_sum(v4 ? 0 : pseudo_sum(packet, icmp.size()), icmp)) != valid_sum) return std::nullopt;

  IpPacket quoted;
  if (read_ip(icmp.substr(8), quoted, true) != PacketFault::none ||
      (quoted.protocol != protocol::udp && quoted.protocol != protocol::esp) || quoted.payload.size() < 4 ||
      (quoted.fragment && quoted.fragment->offset != 0) || quoted.source != packet.destination ||
      quoted.source.is_v4() != quoted.destination.is_v4()) {
    return std::nullopt;
  }
  // No forged error can push the MTU below what every path must carry.
  const uint16_t mtu = too_big ? std::max<uint16_t>(word_at(icmp, 6), v4 ? 576 : 1280) : 0;
  if (quoted.protocol == protocol::esp) return IcmpError{{quoted.source}, {quoted.destination}, mtu};
  return IcmpError{
      {quoted.source, word_at(quoted.payload, 0)}, {quoted.destination, word_at(quoted.payload, 2)}, mtu};
}

}  // namespace sos::packets
