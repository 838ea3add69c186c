// The Internet checksum (RFC 1071). Sums are taken in memory order, so a result is stored without a byte
// swap.
#pragma once

#include <cstdint>
#include <cstring>
#include <string_view>

#include "parsers/inet/address.h"

namespace sos::net {

// Every piece but the last must have an even size.
inline uint64_t add_to_sum(uint64_t sum, std::string_view bytes) {
  std::array<uint64_t, 4> lanes{sum};  // independent, so that the CPU adds them side by side
  size_t at = 0;
  for (; at + 32 <= bytes.size(); at += 32) {
    std::array<uint64_t, 4> words;
    std::memcpy(words.data(), bytes.data() + at, sizeof words);
    for (size_t i = 0; i < words.size(); ++i) lanes[i] += (words[i] & 0xFFFFFFFF) + (words[i] >> 32);
  }
  std::array<uint32_t, 8> tail{};
  if (at < bytes.size()) std::memcpy(tail.data(), bytes.data() + at, bytes.size() - at);
  for (const uint32_t word : tail) lanes[1] += word;
  return lanes[0] + lanes[1] + lanes[2] + lanes[3];
}

inline uint16_t fold(uint64_t sum) {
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

}  // namespace sos::net
