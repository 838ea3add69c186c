// Puts IPv4 and IPv6 fragments together. DPDK's rte_ip_frag takes only 8 fragments, and loses a datagram to a
// duplicate.
//
// Memory is fixed. A source that exceeds its quota loses one of its own unfinished datagrams. When all slots
// are taken, the source that holds the most loses one. So no source can crowd out another's call. The least
// urgent datagram is dropped first, and among equally urgent ones the oldest.
#pragma once

#include <array>
#include <bitset>
#include <chrono>
#include <cstdint>
#include <string_view>
#include <utility>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/base/time_point.h"
#include "dataplane/base/urgency.h"
#include "dataplane/packets/packet.h"

namespace sos::packets {

class Reassembler {
 public:
  static constexpr Duration lifetime = std::chrono::seconds(5);
  static constexpr Duration patience = std::chrono::seconds(2);  // by then a phone has retransmitted twice

  Reassembler(size_t slots, size_t slots_per_source, uint64_t seed, Counters& counters);

  // Returns true if this fragment completed a datagram. `packet` is then that datagram, and its payload is
  // valid until the next call. Fragments from different ports never mix. A datagram ranks as Urgency::ongoing
  // until the fragment at offset 0 arrives with its `urgency`.
  bool add(IpPacket& packet, size_t port, TimePoint now, Urgency urgency = Urgency::ongoing);
  void expire(TimePoint now);
  // Calls `take(packet, port)` once for each emergency datagram that is still incomplete after `patience`,
  // with its first fragment. Some networks drop all but the first fragment, and then no retransmission would
  // ever help.
  template <class Take>
  void salvage(TimePoint now, Take take) {
    for (Datagram& datagram : pending_) {
      if (now - datagram.started < patience) return;
      if (datagram.urgency != Urgency::emergency || datagram.first_size == 0) continue;
      IpPacket packet;
      packet.source = datagram.source;
      packet.destination = datagram.destination;
      packet.protocol = datagram.protocol;
      packet.payload = {datagram.storage->bytes.data(), std::exchange(datagram.first_size, 0)};
      take(packet, datagram.port);
    }
  }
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
    uint16_t source_bucket = 0;  // its place in slots_by_source_
    uint8_t protocol = 0;
    Urgency urgency = Urgency::ongoing;
    uint32_t received = 0;     // bytes
    uint32_t highest_end = 0;  // the end of the furthest fragment
    uint32_t first_size = 0;   // of the first fragment, until it has been salvaged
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
  std::vector<Datagram> pending_;                 // oldest first
  std::array<uint16_t, 4096> slots_by_source_{};  // slots in use, by a hash of the source
};

}  // namespace sos::packets
