// Memory for tables that are far larger than the cache, and are read at random.
#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <cstdlib>
#include <new>
#include <vector>

namespace sos::tables {

// Asks for transparent huge pages, without which most lookups would also miss the TLB. Release it with
// free().
inline void* allocate_large(size_t bytes) {
  constexpr size_t huge_page = size_t{2} << 20;
  const size_t alignment = bytes >= huge_page / 2 ? huge_page : 64;
  const size_t rounded = (bytes / alignment + (bytes % alignment != 0 ? 1 : 0)) * alignment;
  void* memory = std::aligned_alloc(alignment, rounded);
  if (memory == nullptr) throw std::bad_alloc();
  if (alignment == huge_page) madvise(memory, rounded, MADV_HUGEPAGE);
  return memory;
}

template <class T>
struct LargeAllocator {
  using value_type = T;
  LargeAllocator() = default;
  template <class Other>
  explicit LargeAllocator(const LargeAllocator<Other>& /*other*/) {}
  // NOLINTNEXTLINE(bugprone-sizeof-expression): T may well be a pointer
  T* allocate(size_t count) { return static_cast<T*>(allocate_large(count * sizeof(T))); }
  void deallocate(T* memory, size_t /*count*/) { std::free(memory); }
  bool operator==(const LargeAllocator&) const = default;
};

template <class T>
using LargeVector = std::vector<T, LargeAllocator<T>>;

// Starts loading memory that is about to be written. A store that misses the cache holds up all later ones.
// It loads the first 2 KiB at most; beyond that the CPU has seen the pattern.
inline void prefetch(const void* bytes, size_t size) {
  for (size_t at = 0; at < std::min<size_t>(size, 2048); at += 64)
    __builtin_prefetch(static_cast<const char*>(bytes) + at, 1);
}

}  // namespace sos::tables
