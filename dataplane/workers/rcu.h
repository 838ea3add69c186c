// Read-copy-update: one thread publishes a pointer, and the workers read it without a lock.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <list>
#include <memory>
#include <mutex>

struct rte_rcu_qsbr;

namespace sos::workers {

// DPDK's quiescent-state tracking, with one reader for each worker.
class Rcu {
 public:
  explicit Rcu(size_t workers);

  // For a worker. Between online() and offline() it calls quiescent() at each turn, before it reads a
  // pointer.
  void online(size_t worker);
  void offline(size_t worker);
  void quiescent(size_t worker);

  // For a writer. Once has_passed(start()) is true, no worker holds a pointer from before start().
  uint64_t start();
  bool has_passed(uint64_t token);
  // False if that takes longer than `timeout`.
  bool wait(std::chrono::milliseconds timeout);

 private:
  std::unique_ptr<rte_rcu_qsbr, void (*)(void*)> state_;
};

template <class T>
class Published {
 public:
  // An old value is freed once every worker has moved on, and `is_held` no longer says that one keeps it.
  explicit Published(
      Rcu& rcu, std::function<bool(const T&)> is_held = [](const T&) { return false; })
      : rcu_(rcu), is_held_(std::move(is_held)) {}

  // For a worker: valid until its next quiescent().
  const T* read() const { return pointer_.load(std::memory_order_acquire); }

  // For all other threads.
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
  void collect() {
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

  Rcu& rcu_;
  std::function<bool(const T&)> is_held_;
  mutable std::mutex mutex_;
  std::shared_ptr<const T> current_;
  std::list<Retired> retired_;
  alignas(64) std::atomic<const T*> pointer_{nullptr};
};

}  // namespace sos::workers
