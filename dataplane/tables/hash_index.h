#pragma once

#include <bit>
#include <cstdint>
#include <vector>

namespace sos::tables {

// An object's place in one HashIndex.
template <class T>
struct HashLink {
  uint64_t key = 0;
  T* next = nullptr;
};

// Finds objects by a key that is already a hash, one that a peer cannot predict. Several may share a key.
// The links live in the objects, so nothing is allocated after the start.
template <class T, HashLink<T> T::*Link>
class HashIndex {
 public:
  explicit HashIndex(size_t capacity) : buckets_(std::bit_ceil(capacity)) {}

  void insert(T& item, uint64_t key) {
    T*& head = buckets_[bucket(key)];
    item.*Link = {key, head};
    head = &item;
  }
  void erase(T& item) {
    T** place = &buckets_[bucket((item.*Link).key)];
    while (*place != &item) place = &((*place)->*Link).next;
    *place = (item.*Link).next;
  }

  // The newest with `key`; then next() gives the older ones.
  T* find(uint64_t key) const { return first_with(key, buckets_[bucket(key)]); }
  T* next(const T& item) const { return first_with((item.*Link).key, (item.*Link).next); }

 private:
  size_t bucket(uint64_t key) const { return key & (buckets_.size() - 1); }
  static T* first_with(uint64_t key, T* item) {
    while (item != nullptr && (item->*Link).key != key) item = (item->*Link).next;
    return item;
  }

  std::vector<T*> buckets_;
};

}  // namespace sos::tables
