// Carries Outcomes and Confirmations from the workers to the recorder, through files in run_dir.
#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/services/records/ring_file.h"
#include "dataplane/services/wakeup.h"

namespace sos::records {

class ReportChannels {
 public:
  // Also takes over what an earlier process left in `run_dir`, however many workers that had.
  ReportChannels(const std::string& run_dir, size_t workers);

  // Only that worker may call this. Once it has returned true, the report survives the process. Returns false
  // if the ring is full.
  bool push(size_t worker, bool is_failure, std::string_view packed);

  // It is raised when a ring is filling up. Below that the recorder polls, so that a worker needs no system
  // call for each record.
  services::Wakeup& wakeup() { return wakeup_; }

  // For the recorder. Calls `handle` for each report, and frees the report only afterwards. A damaged report
  // is passed as empty bytes. `clock_offset` is the wall clock minus the steady clock. The first call must
  // come before any push: it dates the earlier process's reports by the offset that this had.
  using Handler = std::function<void(std::string_view packed, Duration clock_offset)>;
  void drain(Duration clock_offset, const Handler& handle);

  // The faults that the constructor met.
  const Counters& faults() const { return faults_; }

 private:
  Counters faults_;
  services::Wakeup wakeup_;
  std::vector<StoredRing> rings_;       // two for each worker, and then those of `left_over_`
  std::vector<std::string> left_over_;  // the files of workers that this process does not have
  bool is_first_drain_ = true;
};

}  // namespace sos::records
