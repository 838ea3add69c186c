#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <vector>

#include "dataplane/base/tables/large.h"

namespace sos::tables {

constexpr uint32_t not_scheduled = UINT32_MAX;

// A min-heap of objects by deadline, which holds each object at most once. T needs a member `uint32_t
// heap_position` that starts as not_scheduled.
template <class T>
class TimerHeap {
 public:
  using TimePoint = std::chrono::steady_clock::time_point;
  struct Entry {
    TimePoint deadline;
    T* item;
  };

  explicit TimerHeap(size_t capacity) : entries_(capacity) { entries_.clear(); }

  void schedule(T& item, TimePoint deadline) {
    if (item.heap_position == not_scheduled) {
      item.heap_position = static_cast<uint32_t>(entries_.size());
      entries_.push_back({});
    }
    settle(item.heap_position, {deadline, &item});
  }

  void cancel(T& item) {
    if (item.heap_position == not_scheduled) return;
    const Entry last = entries_.back();
    entries_.pop_back();
    if (last.item != &item) settle(item.heap_position, last);
    item.heap_position = not_scheduled;
  }

  TimePoint next_deadline() const { return entries_.empty() ? TimePoint::max() : entries_.front().deadline; }
  // Returns the object with the earliest deadline if that has passed, and otherwise null. The object stays in
  // the heap until it is cancelled or scheduled again.
  T* due(TimePoint now) const {
    return !entries_.empty() && next_deadline() <= now ? entries_.front().item : nullptr;
  }
  const LargeVector<Entry>& entries() const { return entries_; }

 private:
  // Of each entry. Moving an entry writes to its object, which is seldom in the cache, so few levels are
  // best.
  static constexpr size_t children = 4;

  // Puts `entry` into the hole at `position`, or wherever above or below it belongs.
  void settle(size_t position, Entry entry) {
    while (position > 0 && entry.deadline < entries_[(position - 1) / children].deadline) {
      place(position, entries_[(position - 1) / children]);
      position = (position - 1) / children;
    }
    for (size_t first = children * position + 1; first < entries_.size(); first = children * position + 1) {
      size_t earliest = first;
      for (size_t child = first + 1; child < std::min(first + children, entries_.size()); ++child) {
        if (entries_[child].deadline < entries_[earliest].deadline) earliest = child;
      }
      if (entry.deadline <= entries_[earliest].deadline) break;
      place(position, entries_[earliest]);
      position = earliest;
    }
    place(position, entry);
  }

  void place(size_t position, Entry entry) {
    entries_[position] = entry;
    entry.item->heap_position = static_cast<uint32_t>(position);
  }

  LargeVector<Entry> entries_;
};

}  // namespace sos::tables
