#include "dataplane/packets/kernel_rate_limiter.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <string_view>

namespace sos::packets {
namespace {

bool take(TimePoint& full_at, uint32_t rate, TimePoint now) {
  constexpr Duration second = std::chrono::seconds(1);
  const TimePoint next = std::max(full_at, now) + second / rate;
  if (next > now + second) return false;
  full_at = next;
  return true;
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
  if (packet->protocol != protocol::tcp || header.size() < 20) return Kind::other;
  constexpr uint8_t syn = 0x02;
  constexpr uint8_t ack = 0x10;
  return (byte_at(header, 13) & (syn | ack)) == syn ? Kind::syn : Kind::established;
}

bool KernelRateLimiter::admit(Kind kind, const inet::Address& source, TimePoint now) {
  if (kind == Kind::syn &&
      !take(syns_by_source_[source.hash(seed_) % syns_by_source_.size()], syn_rate_per_source, now)) {
    return false;
  }
  constexpr std::array rates{neighbour_rate, established_rate, syn_rate, other_rate};
  return take(by_kind_[static_cast<size_t>(kind)], rates[static_cast<size_t>(kind)], now);
}

}  // namespace sos::packets
