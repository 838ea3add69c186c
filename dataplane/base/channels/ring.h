// A lock-free queue of variable-sized records, from one producer thread to one consumer thread.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>
#include <span>
#include <string_view>
#include <type_traits>

#include "dataplane/base/tables/large.h"

namespace sos::channels {

// Each record is one `Message`, followed by a payload of any size. Both are copied into the ring.
template <class Message>
class Ring {
  static_assert(std::is_trivially_copyable_v<Message>);

 public:
  // `capacity`, in bytes, is a power of two.
  explicit Ring(size_t capacity) : capacity_(capacity), blocks_(capacity / sizeof(Block)) {}

  // For the producer. The payload is `first` followed by `second`. Returns false if there is no room.
  bool push(const Message& message, std::string_view first = "", std::string_view second = "") {
    const size_t size = first.size() + second.size();
    const size_t needed = footprint(size);
    uint64_t tail = tail_.load(std::memory_order_relaxed);
    const size_t to_end = capacity_ - offset(tail);
    const size_t skipped = to_end < needed ? to_end : 0;  // a record never wraps round
    const auto fits = [&] { return tail + skipped + needed - seen_head_ <= capacity_; };
    if (!fits()) seen_head_ = head_.load(std::memory_order_acquire);
    if (!fits()) return false;
    if (skipped > 0) set_size(tail, skip_mark);
    tail += skipped;
    set_size(tail, static_cast<uint32_t>(size));
    char* record = at(tail);
    new (record + message_offset) Message(message);
    first.copy(record + payload_offset, first.size());
    second.copy(record + payload_offset + first.size(), second.size());
    tail_.store(tail + needed, std::memory_order_release);
    const size_t next = offset(tail + needed);
    tables::prefetch(at(next), std::min(needed, capacity_ - next));
    return true;
  }

  // For the consumer. Calls `handle(message, payload)` for the oldest record, and only then frees it. The
  // payload is a std::span<char>, which `handle` may change in place. Returns false if the ring is empty.
  template <class Handle>
  bool pop(const Handle& handle) {
    if (empty()) return false;
    uint64_t head = head_.load(std::memory_order_relaxed);
    if (size_at(head) == skip_mark) head += capacity_ - offset(head);
    const uint32_t size = size_at(head);
    char* record = at(head);
    handle(*std::launder(reinterpret_cast<const Message*>(record + message_offset)),
           std::span<char>(record + payload_offset, size));
    head_.store(head + footprint(size), std::memory_order_release);
    return true;
  }

  bool empty() const {
    return head_.load(std::memory_order_relaxed) == tail_.load(std::memory_order_acquire);
  }

  // For the producer. A position is the end of all records pushed so far. is_popped() says whether the
  // consumer has since handled all of those.
  uint64_t position() const { return tail_.load(std::memory_order_relaxed); }
  bool is_popped(uint64_t position) const { return head_.load(std::memory_order_acquire) >= position; }

  // The free space, in bytes.
  size_t room() const {
    return capacity_ - (tail_.load(std::memory_order_relaxed) - head_.load(std::memory_order_relaxed));
  }

  // Starts again at the beginning of the buffer, so that a ring that is seldom full stays in the CPU's cache.
  // Call it only if the same thread is both the producer and the consumer.
  void rewind_if_empty() {
    if (!empty()) return;
    head_.store(0, std::memory_order_relaxed);
    tail_.store(0, std::memory_order_relaxed);
    seen_head_ = 0;
  }

 private:
  // A record is the payload's size, the message and the payload, padded to whole blocks.
  struct alignas(32) Block {
    std::array<std::byte, 32> bytes;
  };
  static constexpr size_t message_offset = alignof(Message) > sizeof(uint32_t) ? alignof(Message)
                                                                               : sizeof(uint32_t);
  static constexpr size_t payload_offset = message_offset + sizeof(Message);
  // In place of a size, this says that the next record is at the beginning of the buffer.
  static constexpr uint32_t skip_mark = UINT32_MAX;

  static size_t footprint(size_t payload_size) {
    return (payload_offset + payload_size + sizeof(Block) - 1) / sizeof(Block) * sizeof(Block);
  }
  size_t offset(uint64_t position) const { return position & (capacity_ - 1); }
  char* at(uint64_t position) { return reinterpret_cast<char*>(blocks_.data()) + offset(position); }
  void set_size(uint64_t position, uint32_t size) { std::memcpy(at(position), &size, sizeof size); }
  uint32_t size_at(uint64_t position) {
    uint32_t size = 0;
    std::memcpy(&size, at(position), sizeof size);
    return size;
  }

  size_t capacity_;
  tables::LargeVector<Block> blocks_;
  alignas(64) std::atomic<uint64_t> tail_{0};  // the producer writes this
  // The producer's copy of head_, which it renews only when the ring seems full. Reading head_ itself takes a
  // cache line from the consumer.
  uint64_t seen_head_ = 0;
  alignas(64) std::atomic<uint64_t> head_{0};  // the consumer writes this
};

inline std::string_view view_of(std::span<char> payload) { return {payload.data(), payload.size()}; }

}  // namespace sos::channels
