// The channels between all workers and one service thread, which sleeps on an eventfd while it has no work.
#pragma once

#include <sys/eventfd.h>

#include <atomic>
#include <deque>

#include "system/descriptor.h"

namespace sos::services {

// One channel from each worker to the service thread. `Inbound` is a channels::Channel.
template <class Inbound>
class InboundChannels {
 public:
  explicit InboundChannels(size_t workers)
      : from_workers_(workers), event_(system::checked(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC), "eventfd")) {}

  size_t workers() const { return from_workers_.size(); }

  // Only that worker may push to this channel. It must call wake() afterwards.
  Inbound& from_worker(size_t worker) { return from_workers_[worker]; }
  // Makes descriptor() readable. It costs a system call only if the service thread is asleep.
  void wake() {
    if (asleep_.exchange(false)) eventfd_write(event_.get(), 1);
  }

  // The service thread waits until this is readable, and then calls drain().
  int descriptor() const { return event_.get(); }
  // Calls `handle(message, payload)` for a batch from each worker. If any message is left over, descriptor()
  // stays readable.
  template <class Handle>
  void drain(const Handle& handle) {
    constexpr size_t batch = 256;
    eventfd_t wakeups = 0;
    eventfd_read(event_.get(), &wakeups);
    for (Inbound& channel : from_workers_) channel.drain(batch, handle);
    asleep_.exchange(true);
    for (const Inbound& channel : from_workers_) {
      if (!channel.empty()) wake();
    }
  }

 private:
  std::deque<Inbound> from_workers_;
  system::Descriptor event_;
  std::atomic<bool> asleep_{true};
};

// Adds one channel back to each worker. Workers poll, so that direction needs no wake-up.
template <class Inbound, class Outbound>
class DuplexChannels : public InboundChannels<Inbound> {
 public:
  using ToWorker = Outbound;

  explicit DuplexChannels(size_t workers) : InboundChannels<Inbound>(workers), to_workers_(workers) {}

  // Only the service thread may push to this channel.
  Outbound& to_worker(size_t worker) { return to_workers_[worker]; }

 private:
  std::deque<Outbound> to_workers_;
};

}  // namespace sos::services
