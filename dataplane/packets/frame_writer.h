// Puts one UDP datagram, or any other IP payload, into as many frames as the MTU calls for.
#pragma once

#include <array>
#include <cstdint>

#include "dataplane/packets/packet.h"

namespace sos::packets {

struct Link {
  Mac source{};
  Mac destination{};
  uint16_t vlan = 0;  // the whole tag; see vlan_tag()
  size_t mtu = 1500;
  bool offloads_checksums = false;
  uint8_t dscp = 0;
};

// 0 for a port without a VLAN.
constexpr uint16_t vlan_tag(uint16_t vlan, uint8_t priority) {
  return vlan != 0 ? static_cast<uint16_t>(priority << 13 | vlan) : 0;
}

// Writes an Ethernet header, and returns its size.
size_t write_ethernet(const Mac& destination, const Mac& source, uint16_t vlan, uint16_t type, char* out);

using UdpHeader = std::array<char, udp_header_size>;
// With `offloaded`, the checksum field holds only the pseudo-header's sum, which the device completes.
UdpHeader udp_header(const UdpDatagram& datagram, bool offloaded = false);

class FrameWriter {
 public:
  // `id` tells this datagram's fragments from those of others. The payload must fit one IP datagram.
  FrameWriter(const Link& link, const UdpDatagram& datagram, uint32_t id);
  FrameWriter(const Link& link, const IpPacket& packet, uint32_t id) : FrameWriter(link, packet, 0, id) {}

  size_t frame_count() const { return frame_count_; }
  // True if the device is to finish the checksums: never for fragments.
  bool is_offloaded() const { return link_.offloads_checksums && frame_count_ == 1 && header_size_ > 0; }
  size_t ip_header_size() const { return v4_ ? 20 : 40; }
  // Writes one frame, and returns its size. `out` has room for the MTU and a tagged Ethernet header.
  size_t write(size_t index, char* out) const;

 private:
  FrameWriter(const Link& link, const IpPacket& packet, size_t header_size, uint32_t id);
  size_t write_ipv4(size_t offset, size_t size, bool more, char* out) const;
  size_t write_ipv6(size_t offset, size_t size, bool more, char* out) const;

  const Link& link_;
  IpPacket packet_;
  size_t header_size_;  // of udp_header_, which goes before the payload
  uint32_t id_;
  bool v4_;
  size_t length_;  // with the UDP header
  size_t step_;    // the part of length_ that each frame carries
  size_t frame_count_ = 1;
  UdpHeader udp_header_{};
};

}  // namespace sos::packets
