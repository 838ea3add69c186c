// Bytes as hex digits, and back.
#pragma once

#include <cstdint>
#include <random>
#include <span>
#include <string>

#include <array>
#include "parsers/text/ascii.h"

namespace sos::text {

inline std::string to_hex(std::span<const uint8_t> bytes) {
  std::string digits;
  for (const uint8_t byte : bytes) (digits += "0123456789abcdef"[byte >> 4]) += "0123456789abcdef"[byte & 15];
  return digits;
}

// False unless `digits` fill `bytes` exactly.
inline bool from_hex(std::string_view digits, std::span<uint8_t> bytes) {
  if (digits.size() != 2 * bytes.size() || !all_of(digits, [](char c) { return hex_value(c) >= 0; }))
    return false;
  for (size_t i = 0; i < bytes.size(); ++i)
    bytes[i] = static_cast<uint8_t>(hex_value(digits[2 * i]) << 4 | hex_value(digits[2 * i + 1]));
  return true;
}

// 16 random hex digits, for unique names. Not for secrets.
inline std::string random_id() {
  std::random_device device;
  std::array<uint8_t, 8> bytes;
  for (uint8_t& byte : bytes) byte = static_cast<uint8_t>(device());
  return to_hex(bytes);
}

}  // namespace sos::text
