// Which worker has the state of a phone or of a call, and which stream thread has a connection.
#pragma once

#include <cstdint>

#include "parsers/inet/address.h"

namespace sos {

// All state with the same affinity lives on one worker.
inline size_t owner_of(uint64_t affinity, size_t workers) {
  return workers == 1 ? 0 : (affinity >> 32) % workers;
}

// Phones fall into this many buckets, since most cards have this many entries in their RSS table.
constexpr size_t phone_buckets = 128;

// The XOR of the address's bytes. It is this simple so that a card can compute it too (packets/rss.h), and
// the kernel (packets/bucket_programs.h). A phone's packets then arrive at the worker that has its state.
inline uint8_t bucket_of(const inet::Address& phone) {
  uint8_t folded = 0;
  for (const uint8_t byte : phone.bytes()) folded ^= byte;
  return folded % phone_buckets;
}

inline uint64_t affinity_of_bucket(uint8_t bucket) { return uint64_t{bucket} << 32; }
inline uint64_t affinity_of(const inet::Address& phone) { return affinity_of_bucket(bucket_of(phone)); }

inline size_t owner_of(const inet::Address& phone, size_t workers) {
  return owner_of(affinity_of(phone), workers);
}

// One thread has all connections of an IPv4 address or an IPv6 /64, so that it can keep that source's limit.
inline size_t stream_thread_of(const inet::Address& peer, size_t threads) {
  return threads == 1 ? 0 : bucket_of(peer.subscriber()) % threads;
}

}  // namespace sos
