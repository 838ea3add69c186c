// The dataplane's end of bpf/xdp.c, for one interface. DPDK's driver loads that program, and removes it.
#pragma once

#include <atomic>
#include <memory>
#include <string>

#include "dataplane/base/counters.h"
#include "dataplane/services/kernel/bpf/maps.h"
#include "system/descriptor.h"

namespace sos::kernel {

class XdpProgram {
 public:
  // Throws if the program cannot be used on that interface. libxdp's own then serves, as it always can.
  XdpProgram(const std::string& interface, size_t queues);
  // Removes the program that a crashed process has left on the interface, if there is one.
  static void remove_leftover(const std::string& interface);

  // The file for the driver to load.
  std::string path() const;
  // To be called once the driver has done so, and before any of the functions below. Throws.
  void connect();

  // Lets segments pass to the TcpShortcut that has these rules.
  void pass_segments(const ShortcutRules& rules);

  // A queue's worker calls this after each poll, so that the program knows how many frames are waiting.
  void note_poll(size_t queue, size_t frames) {
    XdpQueue& own = state_->queues[queue];
    const std::atomic_ref taken(own.taken);
    const __u64 before = taken.load(std::memory_order_relaxed);
    // An empty queue corrects the count for frames that did not fit, or that were still on their way.
    const __u64 now =
        frames > 0 ? before + frames : std::atomic_ref(own.offered).load(std::memory_order_relaxed);
    if (now != before) taken.store(now, std::memory_order_relaxed);
  }

  // Any thread may call it.
  void add_counts_to(Counters& counters) const;

 private:
  struct Unmap {
    void operator()(XdpState* state) const;
  };

  int interface_;
  size_t queues_;
  system::Descriptor file_;
  std::unique_ptr<XdpState, Unmap> state_;
};

}  // namespace sos::kernel
