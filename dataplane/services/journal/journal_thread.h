// The thread (sos-state) that saves registrations, security associations and calls across restarts. A worker
// only copies each change into a ring, so a slow disk cannot delay it. If a change is lost to a full ring or
// disk, the next rewrite of the file repairs that.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>
#include <string>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/engine/engine.h"
#include "dataplane/services/journal/change_rings.h"
#include "dataplane/services/journal/file.h"
#include "system/event_loop.h"

namespace sos::journal {

// What the journal needs from one worker.
struct WorkerAccess {
  using Job = std::function<void(engine::Engine& engine, TimePoint now)>;

  std::function<bool(const Job&)> call;  // runs the job on the worker; false if the worker does not respond

  const Counters& counters;
};

class JournalThread {
 public:
  // Restores the saved state into the workers, and then clears `restoring`, which lets them take traffic.
  // `started` is when this process started.
  JournalThread(std::vector<WorkerAccess> workers, ChangeRings& changes, const std::string& state_dir,
                const proxy::Key& token_key, TimePoint started, std::atomic<bool>& restoring);
  ~JournalThread();

  // Any thread may call this. When it returns, all changes so far are in the state file.
  void flush();
  const Counters& counters() const { return counters_; }

 private:
  void restore(const std::vector<output::SavedState>& saved, TimePoint started);
  void drain_changes();

  uint64_t changes_lost() const;
  void sync_and_compact();
  system::Result<> rewrite();

  Counters counters_;
  const std::vector<WorkerAccess> workers_;
  ChangeRings& changes_;
  std::mutex mutex_;  // for the file, the block, the counters and the reading end of the rings
  File file_;
  std::string block_;

  std::string write_error_;  // why the file lacks some changes; empty if it has them all

  // These describe the latest rewrite.
  TimePoint rewritten_at_;
  size_t rewritten_size_ = 0;
  uint64_t rewritten_losses_ = 0;
  bool failing_ = false;
  system::EventLoop loop_;
};

}  // namespace sos::journal
