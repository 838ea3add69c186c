// IP addresses, prefixes and endpoints as small values.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "parsers/text/buffer.h"

namespace sos::inet {

// Spreads the bits of `value`. For tables and load balancing; it is no defence against a chosen input.
constexpr uint64_t mix(uint64_t value) {
  value = (value ^ value >> 32) * 0x9E3779B97F4A7C15;
  value = (value ^ value >> 29) * 0xBF58476D1CE4E5B9;
  return value ^ value >> 32;
}

using AddressText = text::Buffer<56>;

// IPv4 is held as an IPv4-mapped IPv6 address.
class Address {
 public:
  // `size` is 4 or 16.
  static Address from_bytes(const void* bytes, size_t size) {
    Address address;
    if (size == 4) {
      // One store. After several, the next copy of the address would wait for all that the CPU has yet to
      // write.
      using Words [[gnu::vector_size(16)]] = uint32_t;
      uint32_t v4 = 0;
      std::memcpy(&v4, bytes, sizeof v4);
      const Words mapped{0, 0, 0xFFFF0000, v4};  // little-endian
      std::memcpy(address.bytes_.data(), &mapped, sizeof mapped);
    } else {
      std::memcpy(address.bytes_.data(), bytes, 16);
    }
    return address;
  }
  // Takes IPv6 with or without brackets.
  static std::optional<Address> parse(std::string_view text);

  bool is_v4() const { return std::memcmp(bytes_.data(), "\0\0\0\0\0\0\0\0\0\0\xFF\xFF", 12) == 0; }
  bool is_unicast() const;
  // 4 or 16 bytes, in network order.
  std::span<const uint8_t> bytes() const { return std::span(bytes_).subspan(is_v4() ? 12 : 0); }
  // This address with all but the first `length` bits cleared.
  Address masked(unsigned length) const;
  // What one phone may have to itself: an IPv4 address, or an IPv6 /64.
  Address subscriber() const { return is_v4() ? *this : masked(64); }

  uint64_t hash(uint64_t seed = 0) const {
    std::array<uint64_t, 2> halves;
    std::memcpy(halves.data(), bytes_.data(), sizeof halves);
    return mix(mix(halves[0] ^ seed) ^ halves[1]);
  }

  AddressText text() const;
  AddressText host() const;  // as in a URI: IPv6 in brackets
  std::string to_string() const { return std::string(text().view()); }

  bool operator==(const Address& other) const { return std::memcmp(this, &other, sizeof *this) == 0; }
  bool operator<(const Address& other) const { return std::memcmp(this, &other, sizeof *this) < 0; }

 private:
  std::array<uint8_t, 16> bytes_{};
};

struct Endpoint {
  Address address;
  uint16_t port = 0;

  // An address, with or without a port.
  static std::optional<Endpoint> parse(std::string_view text, uint16_t default_port);
  AddressText text() const;  // host:port
  std::string to_string() const { return std::string(text().view()); }
  uint64_t hash(uint64_t seed = 0) const { return address.hash(seed + port); }
  bool operator==(const Endpoint&) const = default;
};

struct Prefix {
  Address address;  // may have host bits, as an interface's address does
  uint8_t length = 0;

  // Without "/length" it is a single address.
  static std::optional<Prefix> parse(std::string_view text);
  bool contains(const Address& other) const {
    return other.is_v4() == address.is_v4() && other.masked(length) == address.masked(length);
  }
  std::string to_string() const;
};

enum class Transport : uint8_t { udp, tcp, tls };

constexpr std::string_view name(Transport transport) {
  return std::array<std::string_view, 3>{"udp", "tcp", "tls"}[static_cast<size_t>(transport)];
}
constexpr uint16_t default_port(Transport transport) { return transport == Transport::tls ? 5061 : 5060; }

}  // namespace sos::inet
