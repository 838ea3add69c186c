#include "dataplane/packets/frame_writer.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>

#include "dataplane/packets/checksum.h"

namespace sos::packets {
namespace {

constexpr char hop_limit = 64;
constexpr size_t fragment_header_size = 8;

// As it stands in a packet, and is summed.
uint16_t in_network_order(size_t word) { return __builtin_bswap16(static_cast<uint16_t>(word)); }

void put_word(char* out, size_t value) {
  const uint16_t word = in_network_order(value);
  std::memcpy(out, &word, sizeof word);
}

uint32_t bits_of_v4(const inet::Address& address) {
  uint32_t bits = 0;
  std::memcpy(&bits, address.bytes().data(), sizeof bits);
  return bits;
}

}  // namespace

size_t write_ethernet(const Mac& destination, const Mac& source, uint16_t vlan, uint16_t type, char* out) {
  std::memcpy(out, destination.data(), destination.size());
  std::memcpy(out + 6, source.data(), source.size());
  put_word(out + 12, vlan != 0 ? ether_type::vlan : type);
  if (vlan == 0) return ethernet_header_size;
  put_word(out + 14, vlan);
  put_word(out + 16, type);
  return ethernet_header_size + vlan_tag_size;
}

UdpHeader udp_header(const UdpDatagram& datagram, bool offloaded) {
  const size_t length = udp_header_size + datagram.payload.size();
  const uint64_t source = in_network_order(datagram.source.port);
  const uint64_t destination = in_network_order(datagram.destination.port);
  const uint64_t stated_length = in_network_order(length);
  const uint64_t pseudo =
      pseudo_header_sum(datagram.source.address, datagram.destination.address, protocol::udp, length);
  uint64_t checksum = fold(pseudo);
  if (!offloaded) {
    checksum = 0xFFFF - fold(add_to_sum(pseudo + source + destination + stated_length, datagram.payload));
    if (checksum == 0) checksum = 0xFFFF;
  }
  return std::bit_cast<UdpHeader>(source | destination << 16 | stated_length << 32 | checksum << 48);
}

FrameWriter::FrameWriter(const Link& link, const IpPacket& packet, size_t header_size, uint32_t id)
    : link_(link),
      packet_(packet),
      header_size_(header_size),
      id_(id),
      v4_(packet.source.is_v4()),
      length_(header_size + packet.payload.size()),
      step_(length_) {
  if (ip_header_size() + length_ > link.mtu) {
    step_ = (link.mtu - ip_header_size() - (v4_ ? 0 : fragment_header_size)) / 8 * 8;
    frame_count_ = (length_ + step_ - 1) / step_;
  }
}

FrameWriter::FrameWriter(const Link& link, const UdpDatagram& datagram, uint32_t id)
    : FrameWriter(link,
                  {datagram.source.address, datagram.destination.address, protocol::udp, datagram.payload},
                  udp_header_size, id) {
  udp_header_ = udp_header(datagram, is_offloaded());
}

size_t FrameWriter::write(size_t index, char* out) const {
  const size_t offset = index * step_;
  const size_t size = std::min(step_, length_ - offset);
  const bool more = index + 1 < frame_count_;
  size_t at = write_ethernet(link_.destination, link_.source, link_.vlan,
                             v4_ ? ether_type::ipv4 : ether_type::ipv6, out);
  at += v4_ ? write_ipv4(offset, size, more, out + at) : write_ipv6(offset, size, more, out + at);
  if (index == 0) {
    if (header_size_ > 0) std::memcpy(out + at, udp_header_.data(), udp_header_size);
    packet_.payload.copy(out + at + header_size_, size - header_size_);
  } else {
    packet_.payload.copy(out + at, size, offset - header_size_);
  }
  return at + size;
}

// Without Don't Fragment: a router with a smaller MTU then splits the packet, and does not lose it.
size_t FrameWriter::write_ipv4(size_t offset, size_t size, bool more, char* out) const {
  constexpr size_t header_size = 20;
  const auto pair = [](size_t first, size_t second) {
    return uint32_t{in_network_order(first)} | uint32_t{in_network_order(second)} << 16;
  };
  // Whole words are summed. Reading back bytes that were just written one by one would stall the CPU.
  std::array words{pair(0x4500 | size_t{link_.dscp} << 2, header_size + size),
                   pair(id_, offset / 8 | (more ? 0x2000 : 0)), pair(hop_limit << 8 | packet_.protocol, 0),
                   bits_of_v4(packet_.source), bits_of_v4(packet_.destination)};
  if (!is_offloaded())
    words[2] |= (0xFFFFU - fold(uint64_t{words[0]} + words[1] + words[2] + words[3] + words[4])) << 16;
#pragma GCC unroll 5
  for (size_t i = 0; i < words.size(); ++i) std::memcpy(out + 4 * i, &words[i], 4);
  return header_size;
}

size_t FrameWriter::write_ipv6(size_t offset, size_t size, bool more, char* out) const {
  const bool fragmented = frame_count_ > 1;
  put_word(out, 0x6000 | size_t{link_.dscp} << 6);
  put_word(out + 2, 0);
  put_word(out + 4, size + (fragmented ? fragment_header_size : 0));
  out[6] = static_cast<char>(fragmented ? protocol::fragment : packet_.protocol);
  out[7] = hop_limit;
  std::memcpy(out + 8, packet_.source.bytes().data(), 16);
  std::memcpy(out + 24, packet_.destination.bytes().data(), 16);
  if (!fragmented) return 40;
  put_word(out + 40, size_t{packet_.protocol} << 8);
  put_word(out + 42, offset | (more ? 1 : 0));
  put_word(out + 44, id_ >> 16);
  put_word(out + 46, id_);
  return 40 + fragment_header_size;
}

}  // namespace sos::packets
