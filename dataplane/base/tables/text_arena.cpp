#include "dataplane/base/tables/text_arena.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <new>
#include <utility>

namespace sos::tables {

TextArena::TextArena(size_t capacity)
    : free_order_((capacity + largest - 1) / largest * largest / unit, not_free),
      own_memory_(allocate_large(free_order_.size() * unit), std::free),
      units_(static_cast<Unit*>(own_memory_.get())) {}

TextArena::TextArena(std::span<char> memory)
    : free_order_(memory.size() / largest * largest / unit, not_free),
      units_(reinterpret_cast<Unit*>(memory.data())) {}

void TextArena::prefault_memory() const {
  // In steps, so that other threads can take the kernel's mmap lock in between.
  constexpr size_t step = size_t{2} << 20;
  for (size_t at = 0; at < capacity(); at += step)
    madvise(reinterpret_cast<char*>(units_) + at, std::min(step, capacity() - at), MADV_POPULATE_WRITE);
}

size_t TextArena::order_of(size_t size) { return std::bit_width((size - 1) / unit); }

void TextArena::add_free(size_t index, size_t order) {
  auto* block = new (units_ + index) FreeBlock{nullptr, free_[order]};
  if (block->next != nullptr) block->next->previous = block;
  free_[order] = block;
  free_order_[index] = static_cast<uint8_t>(order);
}

void TextArena::remove_free(size_t index) {
  const FreeBlock* block = std::launder(reinterpret_cast<FreeBlock*>(units_ + index));
  (block->previous != nullptr ? block->previous->next : free_[free_order_[index]]) = block->next;
  if (block->next != nullptr) block->next->previous = block->previous;
  free_order_[index] = not_free;
}

std::string_view TextArena::store(std::string_view text) {
  const std::span<char> bytes = allocate(text.size());
  if (!bytes.empty()) std::memcpy(bytes.data(), text.data(), text.size());
  return {bytes.data(), bytes.size()};
}

std::span<char> TextArena::allocate(size_t size) {
  const size_t order = order_of(size);
  if (order > top_order) return {};
  std::optional<size_t> index;
  if (!spares_[order].empty()) {
    index = spares_[order].back();
    spares_[order].pop_back();
  } else if (index = split_off(order); !index) {
    merge_spares();
    index = split_off(order);
  }
  if (!index) return {};
  used_ += unit << order;
  return {reinterpret_cast<char*>(units_ + *index), size};
}

[[gnu::noinline]] std::optional<size_t> TextArena::split_off(size_t order) {
  size_t larger = order;
  while (larger < top_order && free_[larger] == nullptr) ++larger;
  size_t index = fresh_;
  if (free_[larger] != nullptr) {
    index = index_of(free_[larger]);
    remove_free(index);
  } else if (fresh_ < free_order_.size()) {
    fresh_ += size_t{1} << top_order;
  } else {
    return std::nullopt;
  }
  while (larger > order) {
    --larger;
    add_free(index + (size_t{1} << larger), larger);
  }
  return index;
}

void TextArena::release(std::string_view& stored) {
  if (stored.empty()) return;
  const size_t order = order_of(stored.size());
  const size_t index = index_of(std::exchange(stored, {}).data());
  used_ -= unit << order;
  if (!spares_[order].push(index)) merge(index, order);
}

void TextArena::merge(size_t index, size_t order) {
  for (; order < top_order && free_order_[index ^ size_t{1} << order] == order; ++order) {
    remove_free(index ^ size_t{1} << order);
    index &= ~(size_t{1} << order);
  }
  add_free(index, order);
}

[[gnu::noinline]] void TextArena::merge_spares() {
  for (size_t order = 0; order <= top_order; ++order) {
    for (const size_t index : spares_[order]) merge(index, order);
    spares_[order].clear();
  }
}

}  // namespace sos::tables
