// The keys of a security association, and its guard against replay.
#pragma once

#include <array>
#include <cstdint>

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

}  // namespace sos::ipsec
