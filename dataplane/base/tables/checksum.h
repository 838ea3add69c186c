// Notices damage to the bytes of a stored file. It is no defence against a chosen input.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "parsers/inet/address.h"

namespace sos::tables {

// Fletcher's two sums over 64-bit words, in two lanes. A worker computes this over every emergency INVITE,
// where SipHash would take several times as long. The result is stored, so this function must not change.
inline uint64_t checksum_of(std::string_view bytes, uint64_t seed = 0) {
  using Pair = uint64_t __attribute__((vector_size(16)));
  Pair sum{seed + 1, bytes.size()};
  Pair sum_of_sums{};
  const auto add = [&](const char* at) {
    Pair words;
    std::memcpy(&words, at, sizeof words);
    sum_of_sums += sum += words;
  };
  std::array<char, sizeof(Pair)> padded{};
  if (bytes.size() < padded.size()) {
    bytes.copy(padded.data(), padded.size());
    bytes = {padded.data(), padded.size()};
  }
  const char* at = bytes.data();
  const char* const last = at + bytes.size() - sizeof(Pair);  // it may overlap the pair before it
  for (; last - at >= 64; at += 64) add(at), add(at + 16), add(at + 32), add(at + 48);
  for (; at < last; at += sizeof(Pair)) add(at);
  add(last);
  constexpr uint64_t odd = 0x9E3779B97F4A7C15;
  return inet::mix(inet::mix(sum[0] * odd + sum[1]) + sum_of_sums[0] * odd + sum_of_sums[1]);
}

}  // namespace sos::tables
