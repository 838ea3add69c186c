// Limits what one worker passes to the kernel from one port. Each kind of traffic has its own allowance, so
// that a flood of one kind leaves ARP, ND, BFD, routing protocols and established connections working.
#pragma once

#include <array>
#include <cstdint>

#include "dataplane/base/time_point.h"
#include "dataplane/packets/packet.h"

namespace sos::packets {

class KernelRateLimiter {
 public:
  // In frames per second. Each token bucket allows a burst of one second's worth.
  static constexpr uint32_t neighbour_rate = 10000;
  static constexpr uint32_t established_rate = 500000;
  static constexpr uint32_t syn_rate = 50000;
  static constexpr uint32_t syn_rate_per_source = 1000;
  static constexpr uint32_t other_rate = 10000;

  static constexpr uint32_t routing_rate = 10000;  // for BFD, and again for the routing protocols
  static constexpr uint32_t routing_rate_per_source = 1000;

  // `bfd` is only that of a neighbour on the link. Nobody behind a router can forge it (RFC 5881 5).
  enum class Kind : uint8_t { neighbour, bfd, routing, established, syn, other };
  // Whether the links and routes depend on it, so that it must not wait behind other traffic.
  static bool is_network_control(Kind kind) { return kind <= Kind::routing; }
  // `packet` is null for a frame that is not IP.
  static Kind classify(uint16_t type, const IpPacket* packet);

  explicit KernelRateLimiter(uint64_t seed) : seed_(seed) {}
  enum class Admitted : uint8_t { no, yes, urgently };
  Admitted admit(uint16_t type, const IpPacket* packet, TimePoint now);
  bool admit(Kind kind, const inet::Address& source, TimePoint now);

 private:
  uint64_t seed_;
  // When each token bucket will be full again.
  std::array<TimePoint, 6> by_kind_{};
  std::array<TimePoint, 4096> syns_by_source_{};
  std::array<std::array<TimePoint, 1024>, 2> routing_by_source_{};  // of BFD, and of the rest
};

}  // namespace sos::packets
