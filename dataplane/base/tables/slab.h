#pragma once

#include <vector>

#include "dataplane/base/tables/large.h"

namespace sos::tables {

// A fixed number of objects, all allocated at the start. An object never moves.
template <class T>
class Slab {
 public:
  explicit Slab(size_t capacity) : items_(capacity) {
    free_.reserve(capacity);
    for (size_t i = capacity; i-- > 0;) free_.push_back(&items_[i]);
  }

  // Returns a default-constructed object, or null when all are in use.
  T* take() {
    if (free_.empty()) return nullptr;
    T* item = free_.back();
    free_.pop_back();
    return item;
  }
  void give_back(T* item) {
    *item = T{};
    free_.push_back(item);
  }

  size_t capacity() const { return items_.size(); }
  size_t used() const { return items_.size() - free_.size(); }
  // Every slot, in use or not.
  T& operator[](size_t index) { return items_[index]; }
  const T& operator[](size_t index) const { return items_[index]; }

 private:
  LargeVector<T> items_;
  std::vector<T*> free_;
};

}  // namespace sos::tables
