// Limits what one worker passes to the kernel from one port. Each kind of traffic has its own allowance, so
// that a flood of one kind leaves ARP, ND and established connections working.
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

  enum class Kind : uint8_t { neighbour, established, syn, other };
  // `packet` is null for a frame that is not IP.
  static Kind classify(uint16_t type, const IpPacket* packet);

  explicit KernelRateLimiter(uint64_t seed) : seed_(seed) {}
  bool admit(Kind kind, const inet::Address& source, TimePoint now);

 private:
  uint64_t seed_;
  // When each token bucket will be full again.
  std::array<TimePoint, 4> by_kind_{};
  std::array<TimePoint, 4096> syns_by_source_{};
};

}  // namespace sos::packets
