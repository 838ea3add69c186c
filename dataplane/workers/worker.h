// A poll-mode worker. It runs each message to completion: receive, parse, decide, write, send. One iteration
// of its poll loop is called a turn.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/base/histogram.h"
#include "dataplane/engine/engine.h"
#include "dataplane/services/messages.h"
#include "dataplane/workers/egress.h"
#include "dataplane/workers/ingress.h"
#include "dataplane/workers/overload/admission.h"
#include "dataplane/workers/shared_resources.h"

namespace sos::workers {

class Worker {
 public:
  // Starts polling on the worker's lcore.
  Worker(SharedResources& shared, size_t number);
  Worker(const Worker&) = delete;
  Worker& operator=(const Worker&) = delete;
  ~Worker();

  // For other threads. Runs `job` on the worker between two turns, and waits for it. The job must be short,
  // and must not allocate. Returns false if the worker did not start it within a second.
  using Job = std::function<void(engine::Engine& engine, TimePoint now)>;
  bool call(const Job& job);

  // Pre-faults the tables' memory, so that the worker never waits for a page. Call it once, from another
  // thread.
  void prefault_memory() const { engine_.prefault_memory(); }

  const Counters& counters() const { return counters_; }

  // The number of turns so far. It stops growing only if the worker is stuck.
  uint64_t turns() const { return turns_.load(std::memory_order_relaxed); }
  // The durations of the turns that had work. Outside overload, a message is delayed by no more than its turn
  // takes.
  const Histogram& turn_times() const { return turn_times_; }

 private:
  void run();
  void resume_calls(TimePoint now);
  void begin_turn(TimePoint now);
  size_t turn(TimePoint now);
  size_t drain_channels(TimePoint now);
  void back_off(Duration idle_for, TimePoint now) const;

  Counters counters_;
  Histogram turn_times_;
  std::atomic<uint64_t> turns_{0};
  // At start-up, the worker waits for the saved state before it takes traffic, but only until this time. The
  // rest of a large table is restored while calls are being routed.
  const TimePoint hold_until_ = std::chrono::steady_clock::now() + std::chrono::milliseconds(250);
  SharedResources& shared_;
  size_t number_;
  Egress egress_;
  engine::Engine engine_;
  overload::Admission admission_;
  std::unique_ptr<packets::EspProcessor> esp_;  // null if no listener has IPsec
  Ingress ingress_;
  std::vector<services::WorkerChannel*> from_workers_;
  services::KernelChannels::ToWorker& from_kernel_;
  std::vector<services::StreamChannels::ToWorker*> from_streams_;
  services::LostChannels::ToWorker& from_lost_;
  services::PolicyChannels::ToWorker& from_policy_;

  std::mutex call_mutex_;  // the worker never takes it
  std::atomic<const Job*> job_{nullptr};
  std::atomic<bool> job_done_{false};
  std::atomic<bool> stopping_{false};
};

using Workers = std::vector<std::unique_ptr<Worker>>;

}  // namespace sos::workers
