// The dataplane's end of bpf/xdp.c, for one interface. DPDK's driver loads that program, and removes it.
#pragma once

#include <atomic>
#include <memory>
#include <string>

#include "dataplane/base/counters.h"
#include "dataplane/base/time_point.h"
#include "dataplane/services/kernel/bpf/maps.h"
#include "system/descriptor.h"

namespace sos::kernel {

// Watches the XDP program of an interface under AF_XDP, which is ours or libxdp's.
class XdpWatch {
 public:
  // Removes our program if a crashed process has left it there.
  explicit XdpWatch(const std::string& interface);

  // False once someone has removed the program, or has replaced ours, so that no frame reaches us. It asks
  // the kernel once a second at most.
  bool has_program(bool is_ours) const;

 private:
  int interface_;
  mutable std::atomic<TimePoint> seen_at_{};
  mutable std::atomic<__u32> first_id_{0};  // of the program that the first call found
};

class XdpProgram {
 public:
  // Throws if the program cannot be used on that interface. libxdp's own then serves, as it always can.
  XdpProgram(const std::string& interface, size_t queues);

  // The file for the driver to load.
  std::string path() const;
  // To be called once the driver has done so, and before any of the functions below. Throws.
  void connect();

  // Lets segments pass to the TcpShortcut that has these rules.
  void pass_segments(const ShortcutRules& rules);
  // From now on they all go to the workers again.
  void keep_segments();
  uint64_t segments_passed() const { return total(&XdpQueue::segments_passed); }

  // A queue's worker calls this after each poll, so that the program knows that it is alive, and how many
  // frames are waiting.
  void note_poll(size_t queue, size_t frames, TimePoint time) {
    XdpQueue& own = state_->queues[queue];
    const std::atomic_ref polled_at(own.polled_at);
    const auto nanoseconds = static_cast<__u64>(time.time_since_epoch() / std::chrono::nanoseconds(1));
    if (nanoseconds - polled_at.load(std::memory_order_relaxed) >= 1000000)
      polled_at.store(nanoseconds, std::memory_order_relaxed);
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

  uint64_t total(__u64 XdpQueue::*count) const;

  int interface_;
  size_t queues_;
  system::Descriptor file_;
  std::unique_ptr<XdpState, Unmap> state_;
};

}  // namespace sos::kernel
