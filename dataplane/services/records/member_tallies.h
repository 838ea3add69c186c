// How many calls each member took and missed, and how long calls took to set up.
#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <mutex>
#include <string>
#include <utility>

#include "dataplane/base/histogram.h"
#include "dataplane/engine/output/outcome.h"

namespace sos::records {

struct MemberCalls {
  uint64_t taken = 0;  // the member rang, answered, or gave a failure that is no 5xx and causes no failover
  uint64_t missed =
      0;  // no response, no progress, a transport error, a 5xx, or a status that caused failover
  uint64_t callers_missed = 0;  // as `missed`, but a caller counts only once in 5 minutes
};

// Only one thread at a time may call add(). Any thread may call the other functions.
class MemberTallies {
 public:
  // Takes each call's first final outcome. Test calls are left out.
  void add(const output::Outcome& outcome);

  MemberCalls calls_of(const std::string& pool, const std::string& member) const;
  // The times from a request's arrival to the first response above 100 that went to the phone.
  const Histogram& setup_times() const { return setup_times_; }

 private:
  struct Tally {
    MemberCalls calls;
    std::deque<std::pair<std::string, TimePoint>> recent_callers;  // those counted in `callers_missed`
    void add_miss(const output::Outcome& outcome);
  };
  using MembersOfPool = std::map<std::string, Tally, std::less<>>;

  Histogram setup_times_;
  mutable std::mutex mutex_;
  std::map<std::string, MembersOfPool, std::less<>> pools_;
};

}  // namespace sos::records
