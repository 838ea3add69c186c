#pragma once

#include <bit>
#include <cstdint>

#include "dataplane/base/tables/large.h"

namespace sos::tables {

// An object's place in one HashIndex.
template <class T>
struct HashLink {
  uint64_t key = 0;
  T* next = nullptr;
};

// The same where many objects may share a key. Erasing one then takes no walk along the chain.
template <class T>
struct TwoWayLink : HashLink<T> {
  T* previous = nullptr;
};

// Finds objects by a key that is already a hash, one that a peer cannot predict. Several may share a key.
// The links live in the objects, so nothing is allocated after the start.
template <class T, auto Link>
class HashIndex {
 public:
  explicit HashIndex(size_t capacity) : buckets_(std::bit_ceil(2 * capacity)) {}

  void insert(T& item, uint64_t key) {
    Bucket& bucket = buckets_[position(key)];
    (item.*Link).key = key;
    (item.*Link).next = bucket.head();
    if constexpr (is_two_way) {
      if (bucket.head() != nullptr) (bucket.head()->*Link).previous = &item;
      (item.*Link).previous = nullptr;
    }
    bucket = {reinterpret_cast<uintptr_t>(&item) << 16 | bucket.marks() | mark(key)};
  }
  void erase(T& item) {
    const auto& link = item.*Link;
    Bucket& bucket = buckets_[position(link.key)];
    if constexpr (is_two_way) {
      if (link.next != nullptr) (link.next->*Link).previous = link.previous;
    }
    if (bucket.head() == &item) {
      bucket = {link.next != nullptr ? reinterpret_cast<uintptr_t>(link.next) << 16 | bucket.marks() : 0};
      return;
    }
    T* before = bucket.head();
    if constexpr (is_two_way) before = link.previous;
    while ((before->*Link).next != &item) before = (before->*Link).next;
    (before->*Link).next = link.next;
  }

  // Returns the newest object with `key`, or null. next() then gives the older ones.
  T* find(uint64_t key) const {
    const Bucket& bucket = buckets_[position(key)];
    return (bucket.marks() & mark(key)) != 0 ? first_with(key, bucket.head()) : nullptr;
  }
  T* next(const T& item) const { return first_with((item.*Link).key, (item.*Link).next); }
  // The newest object with `key` that `wanted` picks, or null.
  template <class Wanted>
  T* find_if(uint64_t key, Wanted wanted) const {
    T* item = find(key);
    while (item != nullptr && !wanted(*item)) item = next(*item);
    return item;
  }
  // Calls `visit` for at most the newest `limit` objects with `key`. It must not erase any.
  template <class Visit>
  void for_each(uint64_t key, size_t limit, Visit visit) const {
    for (T* item = find(key); item != nullptr && limit-- > 0; item = next(*item)) visit(*item);
  }
  // Starts loading the bucket of `key`, for a caller that has other work to do before find().
  void prefetch(uint64_t key) const { __builtin_prefetch(&buckets_[position(key)]); }

 private:
  static constexpr bool is_two_way = requires(T item) { (item.*Link).previous; };

  // A 48-bit pointer to the chain, and a 16-bit Bloom filter of the keys that have been in the chain since it
  // was last empty. So a search for an absent key seldom has to fetch an object.
  struct Bucket {
    uintptr_t bits = 0;
    T* head() const { return reinterpret_cast<T*>(bits >> 16); }
    uintptr_t marks() const { return bits & 0xFFFF; }
  };

  static uintptr_t mark(uint64_t key) { return uintptr_t{1} << (key >> 60); }
  size_t position(uint64_t key) const { return key & (buckets_.size() - 1); }
  static T* first_with(uint64_t key, T* item) {
    while (item != nullptr && (item->*Link).key != key) item = (item->*Link).next;
    return item;
  }

  LargeVector<Bucket> buckets_;
};

}  // namespace sos::tables
