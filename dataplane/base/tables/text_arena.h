#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "dataplane/base/tables/large.h"
#include "parsers/text/bounded_list.h"

namespace sos::tables {

// Keeps copies of text of any size in one block that is allocated at the start. It is a buddy allocator:
// freed neighbours merge, so that a flood of small messages does not leave it unable to hold a large one.
class TextArena {
 public:
  static constexpr size_t largest = size_t{128} * 1024;

  explicit TextArena(size_t capacity);
  // In `memory`, which is aligned to 64 bytes and outlives the arena. It uses whole multiples of `largest`.
  explicit TextArena(std::span<char> memory);

  // Returns the stored copy, or an empty view if there is no room. `text` must not be empty.
  std::string_view store(std::string_view text);
  // The same without the copy: the caller fills the bytes.
  std::span<char> allocate(size_t size);
  // Takes back what store() or allocate() returned, and empties the view. An empty view is ignored.
  void release(std::string_view& stored);

  // Stores `text`, which may point into `stored`, in its place. Returns false, with nothing changed, if there
  // is no room or no text.
  bool replace(std::string_view& stored, std::string_view text) {
    const std::string_view fresh = text.empty() ? "" : store(text);
    if (fresh.empty()) return false;
    release(stored);
    stored = fresh;
    return true;
  }

  // The bytes that a text of `size` occupies, rounding included.
  static size_t footprint(size_t size) { return unit << order_of(size); }
  // Pre-faults the arena's pages, since the first touch of a huge page can take milliseconds. Any thread may
  // call this.
  void prefault_memory() const;

  size_t used() const { return used_; }
  size_t capacity() const { return free_order_.size() * unit; }

 private:
  static constexpr size_t unit = 128;
  static constexpr size_t top_order = 10;
  static constexpr uint8_t not_free = 0xFF;
  static_assert(unit << top_order == largest);

  struct FreeBlock {
    FreeBlock* previous;
    FreeBlock* next;
  };
  struct alignas(64) Unit {
    std::array<char, unit> bytes;
  };

  static size_t order_of(size_t size);
  size_t index_of(const void* block) const {
    return static_cast<size_t>(static_cast<const Unit*>(block) - units_);
  }
  void add_free(size_t index, size_t order);
  void remove_free(size_t index);
  // Returns the index of a block that is now in use; nothing if there is no room.
  std::optional<size_t> split_off(size_t order);
  void merge(size_t index, size_t order);
  void merge_spares();

  std::vector<uint8_t> free_order_;  // for each unit: the order of the free block that starts there
  std::unique_ptr<void, decltype(&std::free)> own_memory_{nullptr, std::free};
  Unit* units_;  // left untouched until it is needed
  std::array<FreeBlock*, top_order + 1> free_{};
  // A burst's worth of released blocks of each order stay whole, since merging one and splitting it off again
  // is slow.
  std::array<text::BoundedList<size_t, 64>, top_order + 1> spares_;
  size_t fresh_ = 0;  // the first unit that has never been used
  size_t used_ = 0;
};

}  // namespace sos::tables
