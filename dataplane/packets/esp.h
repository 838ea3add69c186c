// The ESP packet (RFC 4303), with AES-CBC (RFC 3602), GCM (RFC 4106), GMAC (RFC 4543) and the two HMACs.
//
// DPDK's rte_ipsec would do this framing, but it takes GCM's IV from the sequence number. All four
// associations of an IMS agreement share one key and one salt, so their nonces would repeat.
#pragma once

#include <span>

#include "dataplane/packets/packet.h"
#include "parsers/sip/security.h"

namespace sos::ipsec {

using Key = std::array<uint8_t, 16>;

struct Keying {
  sip::Suite suite = sip::Suite::sha1_cbc;
  Key ck{}, ik{};
  std::array<uint8_t, 4> salt{};

  // TS 33.203 annex I
  static Keying derive(sip::Suite suite, const Key& ck, const Key& ik);
  bool operator==(const Keying&) const = default;
};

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
  enum class Way : uint8_t { open, seal };
  static constexpr size_t largest_packet = 65535;

  virtual ~Cipher() = default;
  virtual char* buffer(Way way) = 0;
  // Works in place on the whole packet in that way's buffer. False if the tag is wrong, or the device fails.
  virtual bool run(Way way, const Keying& keying, size_t size) = 0;
};

// The 64 latest sequence numbers (RFC 4303 3.4.3).
struct ReplayWindow {
  uint64_t seen = 1;  // bit n stands for highest - n; 0 is never sent
  uint32_t highest = 0;

  bool is_new(uint32_t number) const {
    return number > highest || (highest - number < 64 && (seen >> (highest - number) & 1) == 0);
  }
  void note(uint32_t number) {
    if (number > highest) {
      seen = number - highest < 64 ? seen << (number - highest) : 0;
      highest = number;
    }
    seen |= uint64_t{1} << (highest - number);
  }
};

class Esp {
 public:
  explicit Esp(Cipher& cipher);

  enum class Fault : uint8_t { none, malformed, forged };
  // Turns `packet` into what it carries. That holds until the next open().
  Fault open(const Keying& keying, net::IpPacket& packet);

  struct Header {
    uint32_t spi, sequence;
  };
  // The reverse: `packet` has `start` and then its payload inside. False if that is too large for IP.
  bool seal(const Keying& keying, Header header, net::IpPacket& packet, std::string_view start = "");

 private:
  void write_iv(std::span<char> iv);

  Cipher& cipher_;
  Key iv_key_{};
  uint64_t next_iv_ = 0;
};

}  // namespace sos::ipsec
