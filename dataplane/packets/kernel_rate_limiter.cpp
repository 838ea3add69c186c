#include "dataplane/packets/kernel_rate_limiter.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <string_view>

namespace sos::packets {
namespace {

constexpr uint16_t bgp_port = 179, single_hop_bfd_port = 3784;
// RIP, RIPng, BFD's echo, multihop BFD, and Babel.
constexpr std::array<uint16_t, 5> other_routing_ports{520, 521, 3785, 4784, 6696};

bool take(TimePoint& full_at, uint32_t rate, TimePoint now) {
  constexpr Duration second = std::chrono::seconds(1);
  const TimePoint next = std::max(full_at, now) + second / rate;
  if (next > now + second) return false;
  full_at = next;
  return true;
}

KernelRateLimiter::Kind kind_of_segment(std::string_view header) {
  constexpr uint8_t syn = 0x02;
  constexpr uint8_t ack = 0x10;
  return (byte_at(header, 13) & (syn | ack)) == syn ? KernelRateLimiter::Kind::syn
                                                    : KernelRateLimiter::Kind::established;
}

}  // namespace

KernelRateLimiter::Kind KernelRateLimiter::classify(uint16_t type, const IpPacket* packet) {
  if (type == ether_type::arp) return Kind::neighbour;
  if (packet == nullptr || packet->fragment) return Kind::other;
  const std::string_view header = packet->payload;
  if (packet->protocol == protocol::icmp6 && !header.empty() && byte_at(header, 0) >= 133 &&
      byte_at(header, 0) <= 137) {
    return Kind::neighbour;
  }
  if (packet->protocol == protocol::ospf || packet->protocol == protocol::vrrp) return Kind::routing;
  if (packet->protocol == protocol::udp && header.size() >= udp_header_size) {
    const uint16_t port = word_at(header, 2);
    if (port == single_hop_bfd_port && packet->hop_limit == 255) return Kind::bfd;
    if (std::ranges::count(other_routing_ports, port) > 0) return Kind::routing;
  }
  if (packet->protocol != protocol::tcp || header.size() < 20) return Kind::other;
  if (word_at(header, 0) == bgp_port || word_at(header, 2) == bgp_port) return Kind::routing;
  return kind_of_segment(header);
}

// What exceeds the room for routing, such as a full table from BGP, may still take that of other traffic.
KernelRateLimiter::Admitted KernelRateLimiter::admit(uint16_t type, const IpPacket* packet, TimePoint now) {
  const Kind kind = classify(type, packet);
  const inet::Address source = packet != nullptr ? packet->source : inet::Address{};
  if (admit(kind, source, now)) return is_network_control(kind) ? Admitted::urgently : Admitted::yes;
  if (kind != Kind::routing) return Admitted::no;
  return admit(packet->protocol == protocol::tcp ? kind_of_segment(packet->payload) : Kind::other, source,
               now)
             ? Admitted::yes
             : Admitted::no;
}

bool KernelRateLimiter::admit(Kind kind, const inet::Address& source, TimePoint now) {
  if (kind == Kind::syn &&
      !take(syns_by_source_[source.hash(seed_) % syns_by_source_.size()], syn_rate_per_source, now)) {
    return false;
  }
  if (kind == Kind::bfd || kind == Kind::routing) {
    auto& by_source = routing_by_source_[kind == Kind::bfd ? 0 : 1];
    if (!take(by_source[source.subscriber().hash(seed_) % by_source.size()], routing_rate_per_source, now))
      return false;
  }
  constexpr std::array rates{neighbour_rate,   routing_rate, routing_rate,
                             established_rate, syn_rate,     other_rate};
  return take(by_kind_[static_cast<size_t>(kind)], rates[static_cast<size_t>(kind)], now);
}

}  // namespace sos::packets
