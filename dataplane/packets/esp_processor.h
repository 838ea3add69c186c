// ESP in transport mode between one worker and its phones. It finds each packet's security association, and
// checks the replay window and the ports. Every packet that it drops is counted.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "dataplane/base/counters.h"
#include "dataplane/engine/ipsec/associations.h"
#include "dataplane/engine/routing/listeners.h"
#include "dataplane/packets/esp.h"

namespace sos::packets {

class EspProcessor {
 public:
  EspProcessor(ipsec::Associations& associations, const routing::Listeners& listeners, Cipher& cipher,
               Counters& counters)
      : associations_(associations), listeners_(listeners), esp_(cipher), counters_(counters) {}

  // True if the SPI is marked as that of an emergency registration. Any worker can tell this without the
  // keys. Anyone could forge the mark, just as anyone could dial 112.
  static bool claims_emergency(std::string_view esp) {
    return esp.size() >= esp_header_size && (long_at(esp, 0) & ipsec::Association::sos_bit) != 0;
  }
  // Returns the SIP message in an ESP packet without checking its integrity. Returns an empty view if the
  // packet is encrypted, is not UDP, or belongs to an emergency registration.
  std::string_view peek(const IpPacket& packet, uint8_t listener) const;

  // Turns `packet` into the UDP datagram or TCP segment that it carries, and returns its association, or null
  // if it is dropped. The payload is valid until the next call.
  const ipsec::Association* open(IpPacket& packet, uint8_t listener, TimePoint now);

  // The ESP packet from seal_datagram() or seal_segment() is valid until the next call of either.
  std::optional<IpPacket> seal_datagram(const Flow& flow, std::string_view message, bool emergency,
                                        TimePoint now);
  // Wraps a TCP segment that the kernel sent from a protected port. Returns its association, or null if it is
  // dropped.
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
