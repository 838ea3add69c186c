#include "parsers/inet/address.h"

#include <arpa/inet.h>

#include <bit>
#include <utility>
#include "parsers/text/ascii.h"

namespace sos::inet {
namespace {

// One byte of an IPv4 address in decimal, and the dot behind it.
struct Octet {
  std::array<char, 4> text{};
  uint32_t size = 0;
};

constexpr auto octets = [] {
  std::array<Octet, 256> all{};
  for (size_t value = 0; value < all.size(); ++value) {
    Octet& octet = all[value];
    if (value >= 100) octet.text[octet.size++] = static_cast<char>('0' + value / 100);
    if (value >= 10) octet.text[octet.size++] = static_cast<char>('0' + value / 10 % 10);
    octet.text[octet.size++] = static_cast<char>('0' + value % 10);
    octet.text[octet.size++] = '.';
  }
  return all;
}();

std::optional<Address> parse_v4(std::string_view text) {
  uint32_t whole = 0;
  uint32_t part = 0;
  unsigned digits = 0;  // of `part`
  unsigned dots = 0;
  const auto is_octet = [&] { return digits >= 1 && digits <= 3 && part <= 255; };
  for (const char c : text) {
    if (text::is_digit(c)) {
      part = part * 10 + static_cast<uint32_t>(c - '0');
      ++digits;
      continue;
    }
    if (c != '.' || !is_octet()) return std::nullopt;
    whole = whole << 8 | std::exchange(part, 0);
    digits = 0;
    ++dots;
  }
  if (dots != 3 || !is_octet()) return std::nullopt;
  const uint32_t in_network_order = htonl(whole << 8 | part);
  return Address::from_bytes(&in_network_order, sizeof in_network_order);
}

}  // namespace

std::optional<Address> Address::parse(std::string_view text) {
  if (const auto v4 = parse_v4(text)) return v4;
  if (text::find_any<':'>(text) == text.size()) return std::nullopt;
  if (text.size() > 2 && text.front() == '[' && text.back() == ']') text = text.substr(1, text.size() - 2);
  std::array<char, INET6_ADDRSTRLEN> terminated{};
  if (text.size() >= terminated.size() || text.find('\0') != std::string_view::npos) return std::nullopt;
  text.copy(terminated.data(), text.size());
  Address address;
  if (inet_pton(AF_INET6, terminated.data(), address.bytes_.data()) != 1) return std::nullopt;
  return address;
}

bool Address::is_unicast() const {
  if (is_v4()) return bytes_[12] != 0 && bytes_[12] < 224;
  return bytes_[0] != 0xFF && !(*this == Address{});
}

Address Address::masked(unsigned length) const {
  const unsigned kept = is_v4() ? length + 96 : length;
  const auto mask = [](unsigned bits) {
    return bits >= 64 ? ~uint64_t{0} : __builtin_bswap64(~(~uint64_t{0} >> bits));
  };
  auto halves = std::bit_cast<std::array<uint64_t, 2>>(*this);
  halves = {halves[0] & mask(kept), halves[1] & mask(kept > 64 ? kept - 64 : 0)};
  return std::bit_cast<Address>(halves);
}

AddressText Address::text() const {
  AddressText out;
  if (is_v4()) {
    std::array<char, 16> digits;
    char* end = digits.data();
    for (const uint8_t part : std::span(bytes_).last<4>()) {
      std::memcpy(end, octets[part].text.data(), sizeof(Octet::text));
      end += octets[part].size;
    }
    out << std::string_view(digits.data(), end - 1);
  } else {
    std::array<char, INET6_ADDRSTRLEN> terminated{};
    out << inet_ntop(AF_INET6, bytes_.data(), terminated.data(), terminated.size());
  }
  return out;
}

AddressText Address::host() const {
  if (is_v4()) return text();
  AddressText out;
  out << '[' << text().view() << ']';
  return out;
}

std::optional<Endpoint> Endpoint::parse(std::string_view text, uint16_t default_port) {
  if (const auto alone = Address::parse(text)) return Endpoint{*alone, default_port};
  const size_t colon = std::min(text.rfind(':'), text.size());
  const auto host = Address::parse(text.substr(0, colon));
  const auto port = text::to_number(text::from(text, colon + 1), UINT16_MAX);
  if (!host || !port || *port == 0 || !(host->is_v4() || text.starts_with('['))) return std::nullopt;
  return Endpoint{*host, static_cast<uint16_t>(*port)};
}

AddressText Endpoint::text() const {
  AddressText out = address.host();
  (out << ':').number(port);
  return out;
}

std::optional<Prefix> Prefix::parse(std::string_view text) {
  const size_t slash = text::find_any<'/'>(text);
  const auto address = Address::parse(text.substr(0, slash));
  if (!address) return std::nullopt;
  const uint32_t bits = address->is_v4() ? 32 : 128;
  const auto length = slash == text.size() ? bits : text::to_number(text.substr(slash + 1), bits);
  if (!length) return std::nullopt;
  return Prefix{*address, static_cast<uint8_t>(*length)};
}

std::string Prefix::to_string() const { return address.to_string() + "/" + std::to_string(length); }

}  // namespace sos::inet
