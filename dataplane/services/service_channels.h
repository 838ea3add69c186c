// The channels between all workers and one service thread, which sleeps on an eventfd while it has no work.
#pragma once

#include <deque>
#include "dataplane/services/wakeup.h"

namespace sos::services {

// One channel from each worker to the service thread. `Inbound` is a channels::Channel.
template <class Inbound>
class InboundChannels {
 public:
  explicit InboundChannels(size_t workers) : from_workers_(workers) {}

  size_t workers() const { return from_workers_.size(); }

  // Only that worker may push to this channel. It must call wake() afterwards.
  Inbound& from_worker(size_t worker) { return from_workers_[worker]; }
  void wake() { wakeup_.raise(); }

  // The service thread waits until this is readable, and then calls drain().
  int descriptor() const { return wakeup_.descriptor(); }
  // Calls `handle(message, payload)` for a batch from each worker. If any message is left over, descriptor()
  // stays readable.
  template <class Handle>
  void drain(const Handle& handle) {
    constexpr size_t batch = 256;
    wakeup_.serve([&] {
      for (Inbound& channel : from_workers_) channel.drain(batch, handle);
    });
    for (const Inbound& channel : from_workers_) {
      if (!channel.empty()) wake();
    }
  }

  // A busy thread may call stay_awake() in place of drain(), and then poll() from time to time. No worker
  // wakes it until its next drain(). poll() returns the number of messages.
  void stay_awake() { wakeup_.stay_awake(); }
  template <class Handle>
  size_t poll(const Handle& handle) {
    constexpr size_t most = 4096;
    size_t count = 0;
    for (Inbound& channel : from_workers_) count += channel.drain(most, handle);
    return count;
  }

 private:
  std::deque<Inbound> from_workers_;
  Wakeup wakeup_;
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
