// The thread that makes registrations, security associations and saved calls outlast the process. A worker
// only ever copies a change into a ring, so no disk can hold it up. What is lost on the way, the next rewrite
// of the file makes good.
#pragma once

#include <mutex>

#include "dataplane/base/counters.h"
#include "dataplane/engine/engine.h"
#include "dataplane/services/journal/file.h"
#include "dataplane/services/messages.h"
#include "system/event_loop.h"

namespace sos::journal {

// What the journal needs from one worker.
struct WorkerAccess {
  using Job = std::function<void(engine::Engine& engine, TimePoint now)>;

  std::function<bool(const Job&)> call;  // runs the job on the worker; false if the worker does not respond
  services::StateRing& changes;
  const Counters& counters;
};

class JournalThread {
 public:
  // Gives the workers what was saved, and lets them start on their queues.
  JournalThread(std::vector<WorkerAccess> workers, const std::string& state_dir, const proxy::Key& token_key,
                TimePoint started, std::atomic<bool>& restoring);
  ~JournalThread();

  // For any thread. All changes so far then survive the death of the process.
  void flush();
  const Counters& counters() const { return counters_; }

 private:
  void restore(const std::vector<output::SavedState>& saved, TimePoint started);
  void drain_changes();
  void write_block();
  uint64_t changes_lost() const;
  void sync_and_compact();
  system::Result<> rewrite();

  Counters counters_;
  const std::vector<WorkerAccess> workers_;
  std::mutex mutex_;  // for the file, the block, the counters and the reading end of the rings
  File file_;
  std::string block_;
  size_t block_changes_ = 0;
  std::string write_error_;  // why the file is behind

  // Of the latest rewrite.
  TimePoint rewritten_at_;
  size_t rewritten_size_ = 0;
  uint64_t rewritten_losses_ = 0;
  bool failing_ = false;
  system::EventLoop loop_;
};

}  // namespace sos::journal
