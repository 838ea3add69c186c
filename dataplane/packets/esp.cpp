#include "dataplane/packets/esp.h"

#include <sodium.h>

#include <cstring>
#include <string_view>

namespace sos::packets {
namespace {

constexpr size_t trailer_size = 2;

void put_long(char* out, uint32_t value) {
  value = __builtin_bswap32(value);
  std::memcpy(out, &value, sizeof value);
}

}  // namespace

Esp::Esp(Cipher& cipher) : cipher_(cipher) {
  randombytes_buf(iv_key_.data(), iv_key_.size());
  randombytes_buf(&next_iv_, sizeof next_iv_);
}

Esp::Fault Esp::open(const ipsec::Keying& keying, IpPacket& packet) {
  const Layout layout = layout_of(keying.suite);
  const size_t size = packet.payload.size();
  const size_t around = esp_header_size + layout.iv + layout.tag;
  if (size < around + trailer_size || size > Cipher::largest_packet ||
      (layout.block == 16 && (size - around) % layout.block != 0))
    return Fault::malformed;
  char* bytes = cipher_.buffer(Cipher::Direction::open);
  packet.payload.copy(bytes, size);
  if (!cipher_.run(Cipher::Direction::open, keying, size)) return Fault::forged;

  const std::string_view inside(bytes + esp_header_size + layout.iv, size - around);
  const size_t padding = byte_at(inside, inside.size() - 2);
  if (padding + trailer_size > inside.size()) return Fault::malformed;
  packet.protocol = byte_at(inside, inside.size() - 1);
  packet.payload = inside.substr(0, inside.size() - trailer_size - padding);
  return Fault::none;
}

// CBC needs an unpredictable IV, so it gets a keyed hash of a counter. GCM needs an IV that never repeats
// under its key, so it gets the counter itself, whose random start makes it new after a restart too. The
// phone uses the same key: setting the lowest and the highest bit keeps our IVs apart from a phone's counter
// in either byte order.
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

bool Esp::seal(const ipsec::Keying& keying, Header header, IpPacket& packet, std::string_view start) {
  const Layout layout = layout_of(keying.suite);
  const size_t content = start.size() + packet.payload.size();
  const size_t padding = (layout.block - (content + trailer_size) % layout.block) % layout.block;
  const size_t size = esp_header_size + layout.iv + content + padding + trailer_size + layout.tag;
  if (size > Cipher::largest_packet - (packet.source.is_v4() ? 20 : 0)) return false;

  char* bytes = cipher_.buffer(Cipher::Direction::seal);
  put_long(bytes, header.spi);
  put_long(bytes + 4, header.sequence);
  write_iv({bytes + esp_header_size, layout.iv});
  char* next = bytes + esp_header_size + layout.iv;
  next += start.copy(next, start.size());
  next += packet.payload.copy(next, packet.payload.size());
  for (size_t number = 1; number <= padding; ++number) *next++ = static_cast<char>(number);
  next[0] = static_cast<char>(padding);
  next[1] = static_cast<char>(packet.protocol);
  packet.protocol = protocol::esp;
  packet.payload = {bytes, size};
  return cipher_.run(Cipher::Direction::seal, keying, size);
}

}  // namespace sos::packets
