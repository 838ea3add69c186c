#include "dataplane/packets/rss.h"

#include <algorithm>

namespace sos::packets {
namespace {

// The table's entry for the phones of `bucket` when they send to `listener`.
size_t entry_of(const RssSettings& settings, uint8_t bucket, const inet::Address& listener) {
  const std::array<uint8_t, 16> source{bucket};
  const auto phone = inet::Address::from_bytes(source.data(), listener.bytes().size());
  return toeplitz_hash(settings.key, phone, listener) % phone_buckets;
}

// One table serves both families, so the two listeners must add the same constant to the hash. From byte 20
// on, the key affects nothing but an IPv6 destination, so it is varied there until they do.
void align_families(RssSettings& settings, const inet::Address& ipv4, const inet::Address& ipv6) {
  constexpr size_t first_free = 20;
  constexpr uint64_t most_tries = 10000;  // one in 128 succeeds
  uint64_t seed = 0;
  for (uint64_t tries = 0; tries < most_tries && entry_of(settings, 0, ipv4) != entry_of(settings, 0, ipv6);
       ++tries)
    std::generate(settings.key.begin() + first_free, settings.key.end(),
                  [&] { return static_cast<uint8_t>(inet::mix(++seed)); });
}

}  // namespace

RssSettings rss_settings(std::span<const inet::Address> listeners) {
  RssSettings settings;
  settings.key.fill(0x80);
  const auto ipv4 = std::find_if(listeners.begin(), listeners.end(), [](const auto& a) { return a.is_v4(); });
  const auto ipv6 =
      std::find_if(listeners.begin(), listeners.end(), [](const auto& a) { return !a.is_v4(); });
  if (ipv4 != listeners.end() && ipv6 != listeners.end()) align_families(settings, *ipv4, *ipv6);
  for (uint8_t bucket = 0; bucket < phone_buckets && !listeners.empty(); ++bucket)
    settings.buckets[entry_of(settings, bucket, listeners.front())] = bucket;
  return settings;
}

// DPDK has this as rte_softrss, but this folder is also used by programs without DPDK.
uint32_t toeplitz_hash(std::span<const uint8_t> key, const inet::Address& source,
                       const inet::Address& destination) {
  uint32_t hash = 0;
  uint64_t window = 0;
  size_t next = 0;
  while (next < 4) window = window << 8 | key[next++];
  for (const inet::Address* address : {&source, &destination}) {
    for (const uint8_t byte : address->bytes()) {
      window = window << 8 | key[next++];
      for (int bit = 7; bit >= 0; --bit)
        hash ^= (byte >> bit & 1) != 0 ? static_cast<uint32_t>(window >> (bit + 1)) : 0;
    }
  }
  return hash;
}

}  // namespace sos::packets
