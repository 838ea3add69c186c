#include "system/service_manager.h"

#include <systemd/sd-daemon.h>

#include <atomic>
#include <cstdint>
#include <thread>

namespace sos::system {
namespace {

enum class Due : uint8_t { nothing, heartbeat, stopping };

std::atomic<Due> due{Due::nothing};

// sd_notify() blocks while systemd's queue is full, so these messages have a thread of their own.
void send_until_stopping() {
  while (true) {
    due.wait(Due::nothing);
    if (Due expected = Due::heartbeat; !due.compare_exchange_strong(expected, Due::nothing)) break;
    sd_notify(0, "WATCHDOG=1");
  }
  // systemd disarms the watchdog when a stop begins, but any heartbeat that it reads after that arms it again
  // (service_notify_message in systemd 252). WATCHDOG_USEC=0 turns it off until the next start.
  // STOPPING=1 starts TimeoutStopSec if the signal did not come from systemd.
  sd_notify(0, "STOPPING=1\nWATCHDOG_USEC=0");
}

}  // namespace

// An earlier heartbeat would arm the watchdog during the start, which only TimeoutStartSec should limit.
void notify_ready() {
  sd_notify(0, "READY=1");
  std::thread(send_until_stopping).detach();
}

void notify_alive() {
  if (Due expected = Due::nothing; due.compare_exchange_strong(expected, Due::heartbeat)) due.notify_one();
}

void notify_stopping() {
  due = Due::stopping;
  due.notify_one();
}

}  // namespace sos::system
