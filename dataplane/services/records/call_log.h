// What the dataplane knows of finished emergency requests: the records that control has yet to store, and
// totals.
#pragma once

#include <deque>
#include <map>
#include <mutex>

#include "dataplane/base/counters.h"
#include "dataplane/base/histogram.h"
#include "dataplane/services/records/call_record.h"

namespace sos::records {

// One thread adds; any may call the rest.
class CallLog {
 public:
  // `capacity`, in bytes, is for answered requests, and again for all others, which so are never crowded out.
  // When it is reached, the oldest record of that kind is lost and counted.
  CallLog(size_t capacity, Counters& counters);

  // `clock_offset` turns the workers' time into the time since 1970.
  void add(std::string_view packed, Duration clock_offset);

  // Forgets the records up to number `after` of `run`, which control has stored, and gives the next ones:
  // {"run", "last", "records"}. So a record is handed over again until it is on the disk.
  json::Value hand_over(const std::string& run, int64_t after);
  size_t waiting() const;

  struct MemberCalls {
    uint64_t taken = 0;   // it rang, answered, or gave a failure that is no reason to move on
    uint64_t missed = 0;  // silence, a stall, a transport error, or a status that moved the call on
  };
  MemberCalls calls_of(const std::string& pool, const std::string& member) const;
  // From the request to the first response above 100 that went to the phone.
  const Histogram& setup_times() const { return setup_times_; }

 private:
  struct Entry {
    int64_t number;
    int64_t started_us;
    std::string packed;
  };
  struct Queue {
    std::deque<Entry> entries;
    size_t bytes = 0;
    void pop();
  };
  using MembersOfPool = std::map<std::string, MemberCalls, std::less<>>;

  void tally(const output::Outcome& outcome);

  const size_t capacity_;
  const std::string run_;  // different after each start
  Counters& counters_;
  Histogram setup_times_;
  mutable std::mutex mutex_;
  std::array<Queue, 2> queues_;
  int64_t last_number_ = 0;
  std::map<std::string, MembersOfPool, std::less<>> pools_;
};

}  // namespace sos::records
