// ESP in transport mode between one worker and its phones: which association a packet belongs to, and whether
// it may pass. Each packet that may not is counted.
#pragma once

#include "dataplane/engine/ipsec/associations.h"

namespace sos::ipsec {

class Protector {
 public:
  Protector(Associations& associations, const routing::Listeners& listeners, Cipher& cipher,
            tables::Counters& counters)
      : associations_(associations), listeners_(listeners), esp_(cipher), counters_(counters) {}

  // What any worker can tell of an ESP payload. Anyone could claim it, as anyone could dial 112.
  static bool claims_emergency(std::string_view esp) {
    return esp.size() >= esp_header_size && (net::long_at(esp, 0) & Association::sos_bit) != 0;
  }
  // The SIP in an ESP packet that is neither encrypted nor for an emergency registration, unchecked; else
  // empty.
  std::string_view peek(const net::IpPacket& packet, uint8_t listener) const;

  // Turns `packet` into the UDP datagram or TCP segment that it carries, and returns its association. The
  // payload holds until the next call.
  const Association* open(net::IpPacket& packet, uint8_t listener, TimePoint now);

  // These two give an ESP packet that holds until the next call of either.
  std::optional<net::IpPacket> seal_datagram(const Flow& flow, std::string_view message, bool emergency,
                                             TimePoint now);
  // `packet` is the kernel's, from a protected port. Returns its association.
  const Association* seal_segment(net::IpPacket& packet, uint8_t listener, TimePoint now);

 private:
  Association* receiver_of(const net::IpPacket& packet, uint8_t listener) const;
  bool seal(Association& association, Association::Pair pair, net::IpPacket& packet, std::string_view start,
            TimePoint now);
  std::nullptr_t drop(tables::Counter counter) {
    counters_.add(counter);
    return nullptr;
  }

  Associations& associations_;
  const routing::Listeners& listeners_;
  Esp esp_;
  tables::Counters& counters_;
};

}  // namespace sos::ipsec
