// All the channels between the workers and one thread that sleeps in the kernel.
#pragma once

#include <sys/eventfd.h>

#include <deque>

#include "dataplane/base/channels/channel.h"
#include "system/descriptor.h"

namespace sos::services {

using channels::Channel;

class Mailroom {
 public:
  explicit Mailroom(size_t workers)
      : from_workers_(workers),
        to_workers_(workers),
        bell_(system::checked(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC), "eventfd")) {}

  // For a worker.
  Channel& from(size_t worker) { return from_workers_[worker]; }
  // For a worker, after pushing. It costs a system call only if the thread is asleep.
  void ring() {
    if (asleep_.exchange(false)) eventfd_write(bell_.get(), 1);
  }

  // Filled by the thread; the worker polls it.
  Channel& to(size_t worker) { return to_workers_[worker]; }
  size_t workers() const { return to_workers_.size(); }

  // For the thread, when bell() is readable. If it stops before all is handled, the bell stays readable.
  template <class Handle>
  void collect(Handle handle) {
    constexpr size_t batch = 256;
    eventfd_t rung = 0;
    eventfd_read(bell_.get(), &rung);
    for (Channel& channel : from_workers_) channel.drain(batch, handle);
    asleep_.exchange(true);
    for (const Channel& channel : from_workers_) {
      if (!channel.empty()) ring();
    }
  }
  int bell() const { return bell_.get(); }

 private:
  std::deque<Channel> from_workers_;
  std::deque<Channel> to_workers_;
  system::Descriptor bell_;
  std::atomic<bool> asleep_{true};
};

}  // namespace sos::services
