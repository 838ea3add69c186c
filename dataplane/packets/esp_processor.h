// ESP in transport mode between one worker and its phones: which association a packet belongs to, and whether
// it may pass. Each packet that may not is counted.
#pragma once

#include "dataplane/engine/ipsec/associations.h"
#include "dataplane/packets/esp.h"

namespace sos::packets {

class Protector {
 public:
  Protector(ipsec::Associations& associations, const routing::Listeners& listeners, Cipher& cipher,
            Counters& counters)
      : associations_(associations), listeners_(listeners), esp_(cipher), counters_(counters) {}

  // What any worker can tell of an ESP payload. Anyone could claim it, as anyone could dial 112.
  static bool claims_emergency(std::string_view esp) {
    return esp.size() >= esp_header_size && (long_at(esp, 0) & ipsec::Association::sos_bit) != 0;
  }
  // The SIP in an ESP packet that is neither encrypted nor for an emergency registration, unchecked; else
  // empty.
  std::string_view peek(const IpPacket& packet, uint8_t listener) const;

  // Turns `packet` into the UDP datagram or TCP segment that it carries, and returns its association. The
  // payload holds until the next call.
  const ipsec::Association* open(IpPacket& packet, uint8_t listener, TimePoint now);

  // These two give an ESP packet that holds until the next call of either.
  std::optional<IpPacket> seal_datagram(const Flow& flow, std::string_view message, bool emergency,
                                        TimePoint now);
  // `packet` is the kernel's, from a protected port. Returns its association.
  const ipsec::Association* seal_segment(IpPacket& packet, uint8_t listener, TimePoint now);

 private:
  ipsec::Association* receiver_of(const IpPacket& packet, uint8_t listener) const;
  bool seal(ipsec::Association& association, ipsec::Association::Pair pair, IpPacket& packet,
            std::string_view start, TimePoint now);
  std::nullptr_t drop(Counter counter) {
    counters_.add(counter);
    return nullptr;
  }

  ipsec::Associations& associations_;
  const routing::Listeners& listeners_;
  Esp esp_;
  Counters& counters_;
};

}  // namespace sos::packets
