#include "system/service_manager.h"

#include <systemd/sd-daemon.h>

#include <atomic>
#include <mutex>
#include <thread>

namespace sos::system {

void notify_ready() { sd_notify(0, "READY=1"); }

// sd_notify() blocks while systemd's queue is full, so a separate thread makes the call.
void notify_alive() {
  static std::atomic<bool> is_due{false};
  static std::once_flag started;
  std::call_once(started, [] {
    std::thread([] {
      while (true) {
        is_due.wait(false);
        is_due = false;
        sd_notify(0, "WATCHDOG=1");
      }
    }).detach();
  });
  is_due = true;
  is_due.notify_one();
}

}  // namespace sos::system
