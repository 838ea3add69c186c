// Carries the workers' changes of state to the journal's thread. The rings are files in run_dir, so a change
// survives a crash from the moment it is pushed.
#pragma once

#include <string>
#include <utility>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/engine/output/sink.h"
#include "dataplane/services/stored_ring.h"
#include "dataplane/services/wakeup.h"

namespace sos::journal {

class ChangeRings {
 public:
  static constexpr size_t capacity = size_t{8} << 20;  // of each worker's ring

  // Also reads what earlier processes have left. A file that cannot be made or read is logged and counted.
  ChangeRings(const std::string& run_dir, size_t workers, uint32_t key_fingerprint);

  // Only that worker may call this. Returns false if its ring is full.
  bool push(size_t worker, const output::SavedState& change);
  // It is raised when a ring is filling up. Below that the journal's thread polls.
  services::Wakeup& wakeup() { return wakeup_; }

  // The rest is for one thread at a time. Changes have the form that they have in a block of the state file.

  // Those that earlier processes had not yet written to the state file, the oldest first. If the file's
  // `last_block` is from after a process's time, another has run since, and that process's are out of date.
  std::string_view earlier(TimePoint last_block) const;
  // Call it with a block's time before writing the block.
  void note_block(TimePoint time);
  // The first wipes them from memory. The second removes their files, once the state file has all that they
  // hold.
  void forget_earlier();
  void remove_earlier();

  // Appends changes to `block` until it has `size` bytes, and returns their number. They stay in their rings
  // until free_taken().
  size_t take(std::string& block, size_t size);
  void free_taken();
  // The same for those rings that are short of room.
  void free_taken_if_half_full();

  const Counters& counters() const { return counters_; }

 private:
  void read_earlier(const std::string& path);

  Counters counters_;
  services::Wakeup wakeup_;
  std::vector<services::StoredRing> rings_;
  std::vector<uint64_t> taken_;  // for each ring, the position after the last change that was taken
  size_t next_ring_ = 0;
  std::string earlier_;
  std::vector<std::pair<TimePoint, size_t>> earlier_starts_;  // each ring's latest block, and its offset
  std::vector<std::string> earlier_paths_;
};

}  // namespace sos::journal
