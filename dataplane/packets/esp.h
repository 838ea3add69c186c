// The ESP packet (RFC 4303), with AES-CBC (RFC 3602), GCM (RFC 4106), GMAC (RFC 4543) and the two HMACs.
//
// DPDK's rte_ipsec would do this framing, but it takes GCM's IV from the sequence number. All four
// associations of an IMS agreement share one key and one salt, so their nonces would repeat.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "dataplane/engine/ipsec/keying.h"
#include "dataplane/packets/packet.h"

namespace sos::packets {

constexpr size_t esp_header_size = 8;

// A packet is its header, an IV, whole blocks of payload and trailer, and a tag.
struct Layout {
  size_t iv, block, tag;
  bool encrypts;
};
constexpr Layout layout_of(sip::Suite suite) {
  switch (suite) {
    case sip::Suite::sha1_cbc:
    case sip::Suite::md5_cbc: return {16, 16, 12, true};
    case sip::Suite::gcm: return {8, 4, 16, true};
    case sip::Suite::gmac: return {8, 4, 16, false};
    default: return {0, 4, 12, false};
  }
}

// Does the cryptography for one thread.
class Cipher {
 public:
  enum class Direction : uint8_t { open, seal };
  static constexpr size_t largest_packet = 65535;

  virtual ~Cipher() = default;
  virtual char* buffer(Direction direction) = 0;
  // Encrypts and signs, or verifies and decrypts, the `size` bytes in buffer(direction), in place. Returns
  // false if the integrity check fails or the device does.
  virtual bool run(Direction direction, const ipsec::Keying& keying, size_t size) = 0;
};

class Esp {
 public:
  explicit Esp(Cipher& cipher);

  enum class Fault : uint8_t { none, malformed, forged };
  // Verifies and decrypts `packet`, and replaces its protocol and payload with the inner ones. The payload is
  // valid until the next open().
  Fault open(const ipsec::Keying& keying, IpPacket& packet);

  struct Header {
    uint32_t spi, sequence;
  };
  // Turns `packet` into an ESP packet that carries `start` followed by the old payload. Returns false if the
  // result is too large for IP, or the cipher fails.
  bool seal(const ipsec::Keying& keying, Header header, IpPacket& packet, std::string_view start = "");

 private:
  void write_iv(std::span<char> iv);

  Cipher& cipher_;
  ipsec::Key iv_key_{};
  uint64_t next_iv_ = 0;
};

}  // namespace sos::packets
