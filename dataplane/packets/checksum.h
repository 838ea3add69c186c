// The Internet checksum (RFC 1071). Sums are taken in memory order, so a result is stored without a byte
// swap.
#pragma once

#include <cstdint>
#include <cstring>
#include <string_view>

#include "parsers/inet/address.h"

namespace sos::packets {

// Every piece but the last must have an even size.
uint64_t add_to_sum(uint64_t sum, std::string_view bytes);

inline uint16_t fold(uint64_t sum) {
  sum = (sum & 0xFFFFFFFF) + (sum >> 32);
  while (sum > 0xFFFF) sum = (sum & 0xFFFF) + (sum >> 16);
  return static_cast<uint16_t>(sum);
}

inline uint64_t pseudo_header_sum(const inet::Address& source, const inet::Address& destination,
                                  uint8_t protocol, size_t length) {
  uint64_t sum = (uint64_t{protocol} << 8) + __builtin_bswap16(static_cast<uint16_t>(length));
  for (const auto bytes : {source.bytes(), destination.bytes()}) {
    for (size_t at = 0; at < bytes.size(); at += 4) {
      uint32_t word = 0;
      std::memcpy(&word, &bytes[at], sizeof word);
      sum += word;
    }
  }
  return sum;
}

}  // namespace sos::packets
