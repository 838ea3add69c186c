// The records of finished emergency requests that sosrouter-control has yet to store, and totals for each
// member.
#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <map>
#include <mutex>
#include <string>
#include <string_view>

#include "dataplane/base/counters.h"
#include "dataplane/base/histogram.h"
#include "dataplane/services/records/call_record.h"

namespace sos::records {

// Only one thread may call add(). Any thread may call the other functions.
class CallLog {
 public:
  // There are two queues of `capacity` bytes each: one for answered requests and location updates, and one
  // for all other outcomes, so that successes never crowd out failures. A full queue drops its oldest record,
  // and counts it.
  CallLog(size_t capacity, Counters& counters);

  // `clock_offset` converts the workers' steady clock to the time since 1970.
  void add(std::string_view packed, Duration clock_offset);

  // Forgets the records of `run` up to number `after`, which sosrouter-control has stored, and returns the
  // next batch as {"run", "last", "records"}. So each record is returned again until it is safely on disk.
  json::Value hand_over(const std::string& run, int64_t after);
  size_t waiting() const;

  struct MemberCalls {
    uint64_t taken = 0;   // the member rang, answered, or gave a failure that causes no failover
    uint64_t missed = 0;  // no response, no progress, a transport error, or a status that caused failover
  };
  MemberCalls calls_of(const std::string& pool, const std::string& member) const;
  // The times from a request's arrival to the first response above 100 that went to the phone.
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
