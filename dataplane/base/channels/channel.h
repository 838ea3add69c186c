// Carries messages of any size from one thread to another, emergency ones first.
//
// Each channel has one producer and one consumer, so neither ever waits for the other. A ring that several
// producers share would let a preempted kernel-side thread stall a worker.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>

#include "dataplane/base/flow.h"
#include "dataplane/base/tables/large.h"

namespace sos::channels {

struct Label {
  enum class Kind : uint8_t {
    sip,          // to or from `flow`
    frame,        // to or from `number`, a port, without a VLAN tag
    esp,          // an ESP packet from or to the address of `flow`
    segment,      // an IP packet that the kernel sends from a protected port of `flow`
    unreachable,  // `flow`
    closed,       // `flow`, a connection
    path_mtu,     // `number`, toward `flow`
    received,     // a copy for a trace: the time, and a message from `flow`
    sent,         // or to it
    name,         // a key for DNS
    lost,         // a question from the worker `number`, or its answer
    kept,         // state for the journal
  };
  Kind kind = Kind::sip;
  bool urgent = false;
  uint16_t number = 0;  // for `sip`: toward a stream Outgoing::reconnect_port, and 1 between workers
  Flow flow;
};

class Ring {
 public:
  // `capacity`, in bytes, is a power of two.
  explicit Ring(size_t capacity = size_t{1} << 20) : capacity_(capacity), slots_(capacity / sizeof(Slot)) {}

  // False if there is no room. The record is `first` and `second` joined.
  bool push(const Label& label, std::string_view first, std::string_view second) {
    const size_t size = first.size() + second.size();
    const size_t needed = footprint(size);
    uint64_t tail = tail_.load(std::memory_order_relaxed);
    const size_t to_end = capacity_ - offset(tail);
    const size_t skipped = to_end < needed ? to_end : 0;  // a record never wraps
    if (tail + skipped + needed - head_.load(std::memory_order_acquire) > capacity_) return false;
    if (skipped > 0) slot(tail).size = skip_mark;
    tail += skipped;
    slot(tail) = {label, static_cast<uint32_t>(size)};
    first.copy(content(tail), first.size());
    second.copy(content(tail) + first.size(), second.size());
    tail_.store(tail + needed, std::memory_order_release);
    return true;
  }

  // Calls `handle(label, bytes)` for the oldest record, which it may change in place. False if there is none.
  template <class Handle>
  bool pop(Handle& handle) {
    if (empty()) return false;
    uint64_t head = head_.load(std::memory_order_relaxed);
    if (slot(head).size == skip_mark) head += capacity_ - offset(head);
    const Slot& record = slot(head);
    handle(record.label, std::span<char>(content(head), record.size));
    head_.store(head + footprint(record.size), std::memory_order_release);
    return true;
  }

  bool empty() const {
    return head_.load(std::memory_order_relaxed) == tail_.load(std::memory_order_acquire);
  }

  size_t room() const {
    return capacity_ - (tail_.load(std::memory_order_relaxed) - head_.load(std::memory_order_relaxed));
  }
  // Only if one thread is both ends. It keeps a ring that is seldom full within the cache.
  void rewind_if_empty() {
    if (!empty()) return;
    head_.store(0, std::memory_order_relaxed);
    tail_.store(0, std::memory_order_relaxed);
  }

 private:
  static constexpr uint32_t skip_mark = UINT32_MAX;
  struct alignas(32) Slot {
    Label label;
    uint32_t size = 0;
  };
  static_assert(sizeof(Slot) == 32);

  static size_t footprint(size_t size) { return (size + 2 * sizeof(Slot) - 1) / sizeof(Slot) * sizeof(Slot); }
  size_t offset(uint64_t position) const { return position & (capacity_ - 1); }
  Slot& slot(uint64_t position) { return slots_[offset(position) / sizeof(Slot)]; }
  char* content(uint64_t position) { return reinterpret_cast<char*>(&slot(position) + 1); }

  size_t capacity_;
  tables::LargeVector<Slot> slots_;
  alignas(64) std::atomic<uint64_t> tail_{0};  // the producer writes this
  alignas(64) std::atomic<uint64_t> head_{0};  // the consumer writes this
};

class Channel {
 public:
  Channel() = default;
  explicit Channel(size_t lane_capacity) : urgent_(lane_capacity), ordinary_(lane_capacity) {}

  bool push(const Label& label, std::string_view first = "", std::string_view second = "") {
    return (label.urgent ? urgent_ : ordinary_).push(label, first, second);
  }

  // Handles up to `limit` records, and returns how many. No ordinary one goes while an urgent one waits.
  template <class Handle>
  size_t drain(size_t limit, Handle handle) {
    size_t count = 0;
    while (count < limit && (urgent_.pop(handle) || ordinary_.pop(handle))) ++count;
    return count;
  }

  bool empty() const { return urgent_.empty() && ordinary_.empty(); }

 private:
  Ring urgent_;
  Ring ordinary_;
};

inline std::string_view view_of(std::span<char> bytes) { return {bytes.data(), bytes.size()}; }

}  // namespace sos::channels
