#include "dataplane/packets/esp.h"

#include <sodium.h>

namespace sos::ipsec {
namespace {

constexpr size_t trailer_size = 2;

void put_long(char* out, uint32_t value) {
  value = __builtin_bswap32(value);
  std::memcpy(out, &value, sizeof value);
}

}  // namespace

// The salt is the end of TS 33.220's key derivation. SHA-1 is given IK as it is, since HMAC pads a key with
// zeros just as the standard does.
Keying Keying::derive(sip::Suite suite, const Key& ck, const Key& ik) {
  using namespace std::string_view_literals;
  Keying keying{suite, ck, ik};
  if (suite != sip::Suite::gcm && suite != sip::Suite::gmac) return keying;
  const std::string_view input = suite == sip::Suite::gcm ? "\x59"
                                                            "AES_GCM_SALT\x00\x0C"sv
                                                          : "\x58"
                                                            "AES_GMAC_SALT\x00\x0D"sv;
  std::array<uint8_t, 32> both;
  std::copy(ik.begin(), ik.end(), std::copy(ck.begin(), ck.end(), both.begin()));
  std::array<uint8_t, crypto_auth_hmacsha256_BYTES> derived;
  crypto_auth_hmacsha256(derived.data(), reinterpret_cast<const uint8_t*>(input.data()), input.size(),
                         both.data());
  std::copy(derived.end() - keying.salt.size(), derived.end(), keying.salt.begin());
  sodium_memzero(both.data(), both.size());
  return keying;
}

Esp::Esp(Cipher& cipher) : cipher_(cipher) {
  randombytes_buf(iv_key_.data(), iv_key_.size());
  randombytes_buf(&next_iv_, sizeof next_iv_);
}

Esp::Fault Esp::open(const Keying& keying, net::IpPacket& packet) {
  const Layout layout = layout_of(keying.suite);
  const size_t size = packet.payload.size();
  const size_t around = esp_header_size + layout.iv + layout.tag;
  if (size < around + trailer_size || size > Cipher::largest_packet ||
      (layout.block == 16 && (size - around) % layout.block != 0))
    return Fault::malformed;
  char* bytes = cipher_.buffer(Cipher::Way::open);
  packet.payload.copy(bytes, size);
  if (!cipher_.run(Cipher::Way::open, keying, size)) return Fault::forged;

  const std::string_view inside(bytes + esp_header_size + layout.iv, size - around);
  const size_t padding = net::byte_at(inside, inside.size() - 2);
  if (padding + trailer_size > inside.size()) return Fault::malformed;
  packet.protocol = net::byte_at(inside, inside.size() - 1);
  packet.payload = inside.substr(0, inside.size() - trailer_size - padding);
  return Fault::none;
}

// CBC needs an IV that nobody can foresee. GCM needs one that never repeats under its key: a count from a
// random start is new after a restart too, and its marks keep it from a phone's count in either byte order.
void Esp::write_iv(std::span<char> iv) {
  if (iv.empty()) return;
  const uint64_t count = ++next_iv_;
  if (iv.size() == sizeof count) {
    const uint64_t marked = count << 1 | 1;
    std::memcpy(iv.data(), &marked, sizeof marked);
    iv.back() = static_cast<char>(iv.back() | 0x80);
    return;
  }
  crypto_shorthash_siphashx24(reinterpret_cast<uint8_t*>(iv.data()), reinterpret_cast<const uint8_t*>(&count),
                              sizeof count, iv_key_.data());
}

bool Esp::seal(const Keying& keying, Header header, net::IpPacket& packet, std::string_view start) {
  const Layout layout = layout_of(keying.suite);
  const size_t content = start.size() + packet.payload.size();
  const size_t padding = (layout.block - (content + trailer_size) % layout.block) % layout.block;
  const size_t size = esp_header_size + layout.iv + content + padding + trailer_size + layout.tag;
  if (size > Cipher::largest_packet - (packet.source.is_v4() ? 20 : 0)) return false;

  char* bytes = cipher_.buffer(Cipher::Way::seal);
  put_long(bytes, header.spi);
  put_long(bytes + 4, header.sequence);
  write_iv({bytes + esp_header_size, layout.iv});
  char* next = bytes + esp_header_size + layout.iv;
  next += start.copy(next, start.size());
  next += packet.payload.copy(next, packet.payload.size());
  for (size_t number = 1; number <= padding; ++number) *next++ = static_cast<char>(number);
  next[0] = static_cast<char>(padding);
  next[1] = static_cast<char>(packet.protocol);
  packet.protocol = net::protocol::esp;
  packet.payload = {bytes, size};
  return cipher_.run(Cipher::Way::seal, keying, size);
}

}  // namespace sos::ipsec
