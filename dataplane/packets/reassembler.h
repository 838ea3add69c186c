// Puts IPv4 and IPv6 fragments together. DPDK's rte_ip_frag takes only 8 fragments, and loses a datagram to a
// duplicate.
//
// Memory is fixed. A source over its quota loses its own oldest datagram; when all slots are taken, the
// source that holds the most does. So no source can crowd out another's call. Among equals the least urgent
// goes.
#pragma once

#include <bitset>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/base/time_point.h"
#include "dataplane/base/urgency.h"
#include "dataplane/packets/packet.h"

namespace sos::packets {

class Reassembler {
 public:
  static constexpr Duration lifetime = std::chrono::seconds(5);

  Reassembler(size_t slots, size_t slots_per_source, uint64_t seed, Counters& counters);

  // True if `packet` completed a datagram, and has become it. Its payload holds until the next call.
  // Fragments from different ports never mix.
  // A datagram counts as work in progress until its first fragment brings an `urgency`.
  bool add(IpPacket& packet, size_t port, TimePoint now, Urgency urgency = Urgency::ongoing);
  void expire(TimePoint now);
  size_t pending() const { return pending_.size(); }

 private:
  static constexpr size_t largest = 65535;
  static constexpr size_t block = 8;

  struct Storage {
    std::bitset<(largest + 1) / block> have;
    std::array<char, largest + 1> bytes;
  };
  struct Datagram {
    inet::Address source;
    inet::Address destination;
    uint32_t id = 0;
    uint16_t port = 0;
    uint16_t tally = 0;  // its place in held_
    uint8_t protocol = 0;
    Urgency urgency = Urgency::ongoing;
    uint32_t received = 0;  // bytes
    uint32_t reach = 0;     // the end of the furthest fragment
    bool has_last = false;
    TimePoint started;
    Storage* storage = nullptr;
  };

  size_t find_or_start(const IpPacket& packet, uint32_t id, size_t port, TimePoint now);
  void make_room(const inet::Address& source);
  static bool merge(Datagram& datagram, const Fragment& fragment, std::string_view bytes);
  void remove(size_t position);

  size_t slots_per_source_;
  uint64_t seed_;
  Counters& counters_;
  std::vector<Storage> storage_;
  std::vector<Storage*> free_;
  std::vector<Datagram> pending_;      // oldest first
  std::array<uint16_t, 4096> held_{};  // slots in use, by a hash of the source
};

}  // namespace sos::packets
