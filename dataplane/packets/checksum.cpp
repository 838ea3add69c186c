#include "dataplane/packets/checksum.h"

namespace sos::packets {
namespace {

// Adds 64-bit words and lets them overflow. The upper 32-bit halves are also summed separately, and
// subtracting that sum recovers the exact sum of the lower halves.
#ifndef __SANITIZE_THREAD__  // the loader would choose a clone before ThreadSanitizer has started
[[gnu::target_clones("avx2", "default")]]
#endif
uint64_t
sum_of_blocks(const char* bytes, size_t blocks) {
  using Words [[gnu::vector_size(32)]] = uint64_t;
  Words whole{};
  Words upper{};
#pragma GCC unroll 4
  for (size_t block = 0; block < blocks; ++block) {
    Words words;
    std::memcpy(&words, bytes + block * sizeof words, sizeof words);
    whole += words;
    upper += words >> 32;
  }
  const Words halves = whole - (upper << 32) + upper;
  return halves[0] + halves[1] + halves[2] + halves[3];
}

}  // namespace

uint64_t add_to_sum(uint64_t sum, std::string_view bytes) {
  size_t at = bytes.size() / 32 * 32;
  if (at > 0) sum += sum_of_blocks(bytes.data(), at / 32);
  for (uint32_t word = 0; at + sizeof word <= bytes.size(); at += sizeof word) {
    std::memcpy(&word, &bytes[at], sizeof word);
    sum += word;
  }
  for (; at < bytes.size(); ++at) sum += uint64_t{static_cast<uint8_t>(bytes[at])} << at % 2 * 8;
  return sum;
}

}  // namespace sos::packets
