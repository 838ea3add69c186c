// What is known of a pool member. This is the only state that workers share, and it takes no lock.
#pragma once

#include <atomic>
#include <cstdint>

#include "dataplane/base/time_point.h"

namespace sos::routing {

// One word, and its transitions as pure functions. Its two times wrap, so only their distance from now
// counts.
struct Health {
  static constexpr uint8_t misses_to_go_down = 3;
  static constexpr uint8_t answers_to_come_up = 2;
  static constexpr uint8_t silences_to_be_gone = 7;

  uint32_t healthy_tick = 0;  // the last sign of health
  uint16_t trial_tick = 0;    // the last trial call
  uint16_t probe_misses : 2 = 0;
  uint16_t call_misses : 2 = 0;
  uint16_t answers : 2 = 0;  // since the last miss, while down
  uint16_t down : 1 = 0;
  uint16_t on_trial : 1 = 0;  // down although it answers probes, so only calls can bring it up
  uint16_t ever_healthy : 1 = 0;
  uint16_t takes_probes : 1 = 0;  // it has responded to one, so its silence means something
  uint16_t silences : 3 = 0;      // probes in a row without any response, since then
  uint16_t unused : 3 = 0;        // named, so that the word has no padding to compare

  void probe_answered(TimePoint now);
  void probe_missed(TimePoint now);
  void probe_refused(TimePoint now);   // with 503: it wants no new calls, but is there
  void probe_recalled(TimePoint now);  // it answered those of an earlier process
  void call_answered(TimePoint now);
  void call_missed(TimePoint now);
  void trial_started(TimePoint now);

  // True if it has ignored probes for so long that the calls which ring there will not be answered either.
  bool is_gone(TimePoint now) const;
  bool trial_due(TimePoint now, Duration interval) const;
  // The ticks since its last sign of health; the greatest value if it never showed one.
  uint32_t age(TimePoint now) const;
  bool operator==(const Health&) const = default;
};

// The last two callers who met a fault of one kind, as 16-bit hashes. With it one caller counts only once.
class Witnesses {
 public:
  // Returns how many different callers that makes, up to 3; or 0 if this one is known already.
  int add(uint64_t caller);
  void clear() {
    if (callers_.load(std::memory_order_relaxed) != 0) callers_.store(0, std::memory_order_relaxed);
  }

 private:
  std::atomic<uint32_t> callers_{0};
};

// What probes have shown of one way to a member: through one IBCF, or direct. Only the worker that sends
// probes writes it, but for on_response() after a restart.
class PathState {
 public:
  void on_probe() {
    const int8_t count = unanswered_.load(std::memory_order_relaxed);
    if (count != untested && count < most_unanswered)
      unanswered_.store(static_cast<int8_t>(count + 1), std::memory_order_relaxed);
  }
  void on_response() { unanswered_.store(0, std::memory_order_relaxed); }

  // False until it has brought a response. An IBCF may carry calls, and yet pass no OPTIONS on.
  bool carries_probes() const { return unanswered_.load(std::memory_order_relaxed) != untested; }
  bool has_gone_silent() const { return unanswered_.load(std::memory_order_relaxed) == most_unanswered; }

 private:
  static constexpr int8_t untested = -1;
  // The first of a member's silences is met on its usual path alone.
  static constexpr int8_t most_unanswered = Health::silences_to_be_gone - 1;
  std::atomic<int8_t> unanswered_{untested};
};

// Shared by every snapshot that lists the member, and so it survives a config push.
class MemberState {
 public:
  Health health() const { return health_.load(std::memory_order_relaxed); }
  // Applies one of Health's transitions. Any thread may call this.
  void report(void (Health::*event)(TimePoint), TimePoint now);

  // Of misses after which another member took the call, and of faults that no other member was tried against.
  Witnesses& proven() { return proven_; }
  Witnesses& unproven() { return unproven_; }

  // A token bucket that holds one second of calls. Two workers may both take its last token.
  bool under_rate(TimePoint now, uint32_t calls_per_s) const;
  void count_call(TimePoint now, uint32_t calls_per_s);

  // Whether a TCP connection to a UDP member is open. The stream thread writes it.
  bool connected() const { return connected_.load(std::memory_order_relaxed); }
  void set_connected(bool open) {
    connected_.store(open, std::memory_order_relaxed);
    if (!open) set_serves_tcp(false);
  }
  // Whether that connection has answered a probe, and has left no request unanswered since.
  bool serves_tcp() const { return serves_tcp_.load(std::memory_order_relaxed); }
  void set_serves_tcp(bool serves) { serves_tcp_.store(serves, std::memory_order_relaxed); }

  // When it last left a probe without any response. It may have restarted then, and forgotten its calls.
  TimePoint last_silence() const { return last_silence_.load(std::memory_order_relaxed); }
  void note_silence(TimePoint now) { last_silence_.store(now, std::memory_order_relaxed); }

  // Only the worker that sends probes touches this.
  struct Probe {
    TimePoint next{};
    TimePoint missed_at = never;  // while one is outstanding
    TimePoint next_by_tcp{};
    uint32_t sequence = 0;
    uint32_t answered = 0;         // the last sequence number that was answered
    const void* target = nullptr;  // the ProbeTarget of the last probe; it may have been freed since
  };
  Probe& probe() { return probe_; }

 private:
  static_assert(std::atomic<Health>::is_always_lock_free);
  alignas(64) std::atomic<Health> health_{};
  Witnesses proven_, unproven_;
  std::atomic<TimePoint> last_silence_{};
  std::atomic<bool> connected_{false};
  std::atomic<bool> serves_tcp_{false};
  alignas(64) std::atomic<TimePoint> bucket_full_at_{};
  alignas(64) Probe probe_;
};

}  // namespace sos::routing
