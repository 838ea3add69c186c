// A small set of well-mixed keys, in which a new one may push out an older one.
#pragma once

#include <cstdint>
#include <vector>

namespace sos::tables {

class RecentKeys {
 public:
  void add(uint64_t key) { keys_[key % size] = key; }
  bool has(uint64_t key) const { return keys_[key % size] == key; }

 private:
  static constexpr size_t size = 16384;
  std::vector<uint64_t> keys_ = std::vector<uint64_t>(size);
};

}  // namespace sos::tables
