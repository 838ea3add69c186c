// Lets the workers wake a service thread that sleeps in its event loop.
#pragma once

#include <sys/eventfd.h>

#include <atomic>

#include "system/descriptor.h"
#include "system/files.h"

namespace sos::services {

class Wakeup {
 public:
  // Makes descriptor() readable. It costs a system call only if the service thread is asleep.
  void raise() {
    if (asleep_.exchange(false)) eventfd_write(event_.get(), 1);
  }

  int descriptor() const { return event_.get(); }

  // The service thread calls this when descriptor() is readable. A raise() during `work` has no effect, so
  // the thread must look for such late work afterwards.
  template <class Work>
  void serve(const Work& work) {
    stay_awake();
    work();
    asleep_.exchange(true);
  }
  // In place of serve(), for a thread that will poll for a while. raise() has no effect until the next
  // serve().
  void stay_awake() {
    eventfd_t count = 0;
    eventfd_read(event_.get(), &count);
  }

 private:
  system::Descriptor event_{system::checked(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC), "eventfd")};
  std::atomic<bool> asleep_{true};
};

}  // namespace sos::services
