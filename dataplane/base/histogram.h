#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <chrono>
#include <cstdint>

namespace sos {

// Durations in buckets whose bounds double, from about 1 µs to about 34 s. One thread writes; any may read.
class Histogram {
 public:
  // the number of buckets with an upper bound; one more bucket counts all longer durations.
  static constexpr size_t bounded = 26;
  static constexpr uint64_t bound_ns(size_t bucket) { return uint64_t{1024} << bucket; }

  void add(std::chrono::nanoseconds duration) {
    const auto ns = static_cast<uint64_t>(std::max<int64_t>(duration.count(), 1));
    raise(counts_[std::min<size_t>(std::bit_width((ns - 1) / bound_ns(0)), bounded)], 1);
    raise(sum_ns_, ns);
  }
  uint64_t count(size_t bucket) const { return counts_[bucket].load(std::memory_order_relaxed); }
  uint64_t sum_ns() const { return sum_ns_.load(std::memory_order_relaxed); }

 private:
  static void raise(std::atomic<uint64_t>& value, uint64_t by) {
    value.store(value.load(std::memory_order_relaxed) + by, std::memory_order_relaxed);
  }

  std::array<std::atomic<uint64_t>, bounded + 1> counts_{};
  std::atomic<uint64_t> sum_ns_{0};
};

}  // namespace sos
