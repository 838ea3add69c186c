// Receive-side scaling: the key and table with which a card gives a phone's packets to the worker that owns
// it.
//
// The card takes a Toeplitz hash of the source and destination addresses, and looks its low bits up in the
// table. With a key that has every eighth bit set, that hash is the XOR of the bytes, in reverse bit order:
// bucket_of() the source, and a constant for the destination, which the table allows for.
#pragma once

#include <array>
#include <cstdint>
#include <span>

#include "dataplane/base/affinity.h"

namespace sos::packets {

struct RssSettings {
  std::array<uint8_t, 64> key{};  // a card takes as much of its start as it needs, which is 40 or 52 bytes
  // For each value of the hash's low bits, the bucket of the phones that have it.
  std::array<uint8_t, phone_buckets> buckets{};
};

// `listeners` are the addresses to which phones send. The settings suit the first one of each family.
RssSettings rss_settings(std::span<const inet::Address> listeners);

// `key` has at least 36 bytes.
uint32_t toeplitz_hash(std::span<const uint8_t> key, const inet::Address& source,
                       const inet::Address& destination);

}  // namespace sos::packets
