// The thread that makes registrations, security associations and saved calls outlast the process. A worker
// only ever copies a change into a ring, so no disk can hold it up. What is lost on the way, the next rewrite
// of the file makes good.
#pragma once

#include <mutex>

#include "dataplane/services/journal/file.h"
#include "dataplane/workers/worker.h"
#include "system/event_loop.h"

namespace sos::node {

class JournalThread {
 public:
  // Gives the workers what was saved, and lets them start on their queues.
  JournalThread(workers::SharedResources& shared, const workers::Workers& workers);
  ~JournalThread();

  // For any thread. All changes so far then survive the death of the process.
  void flush();
  const Counters& counters() const { return counters_; }

 private:
  void restore(const std::vector<output::SavedState>& saved);
  void collect();
  void write_out();
  uint64_t losses() const;
  void sync_and_compact();
  system::Result<> rewrite();

  Counters counters_;
  workers::SharedResources& shared_;
  const workers::Workers& workers_;
  std::mutex mutex_;  // for the file, the block, the counters and the reading end of the rings
  journal::File file_;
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

}  // namespace sos::node
