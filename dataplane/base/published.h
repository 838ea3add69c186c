// Read-copy-update (RCU): one thread publishes a pointer, and the workers read it without a lock.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <utility>

namespace sos {

// The writer's side of RCU. workers::Rcu implements it with DPDK. Any thread but a worker may call it.
class GracePeriods {
 public:
  virtual ~GracePeriods() = default;
  // Starts a grace period, and returns its token.
  virtual uint64_t start() = 0;
  // True once no worker can still hold a pointer that it read before that start().
  virtual bool has_passed(uint64_t token) = 0;
  // Blocks for one grace period. Returns false if that takes longer than `timeout`.
  virtual bool wait(std::chrono::milliseconds timeout) = 0;
};

template <class T>
class Published {
 public:
  // reclaim() frees an old value once a grace period has passed and `is_held` returns false for it. A
  // transaction, for example, holds its snapshot for longer than one turn of the poll loop.
  explicit Published(
      GracePeriods& rcu, std::function<bool(const T&)> is_held = [](const T&) { return false; })
      : rcu_(rcu), is_held_(std::move(is_held)) {}

  // For a worker. The pointer is valid until the worker's next quiescent state, at the start of its next
  // turn.
  const T* read() const { return pointer_.load(std::memory_order_acquire); }

  // The remaining functions take a lock, and are for the other threads.
  std::shared_ptr<const T> get() const {
    const std::lock_guard lock(mutex_);
    return current_;
  }
  void publish(std::shared_ptr<const T> value) {
    const std::lock_guard lock(mutex_);
    pointer_.store(value.get(), std::memory_order_release);
    if (current_) retired_.push_back({current_, rcu_.start()});
    current_ = std::move(value);
  }
  // Blocks until every worker sees the latest value. Returns false if that takes longer than `timeout`.
  bool wait_for_workers(std::chrono::milliseconds timeout) { return rcu_.wait(timeout); }
  // Frees the old values that no worker uses any more. Call it regularly.
  void reclaim() {
    const std::lock_guard lock(mutex_);
    retired_.remove_if(
        [this](const Retired& old) { return rcu_.has_passed(old.token) && !is_held_(*old.value); });
  }
  size_t retired_count() const {
    const std::lock_guard lock(mutex_);
    return retired_.size();
  }

 private:
  struct Retired {
    std::shared_ptr<const T> value;
    uint64_t token;
  };

  GracePeriods& rcu_;
  std::function<bool(const T&)> is_held_;
  mutable std::mutex mutex_;
  std::shared_ptr<const T> current_;
  std::list<Retired> retired_;
  alignas(64) std::atomic<const T*> pointer_{nullptr};
};

}  // namespace sos
