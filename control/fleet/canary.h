// Judges a new config by what it does to this node's emergency calls.
#pragma once

#include <chrono>
#include <deque>
#include <set>

#include "parsers/json/value.h"

namespace sos::fleet {

// It has no clock and asks nobody: `status` is the dataplane's. One thread at a time.
class Canary {
 public:
  using TimePoint = std::chrono::steady_clock::time_point;

  // Call all the time. The last five minutes say how many calls fail anyway.
  void observe(const json::Value& status, TimePoint now);
  // Just before the new config runs.
  void begin(const json::Value& status);
  // What has gone wrong since; empty if nothing has. Until `is_over`, a few failures are not yet a verdict.
  std::string objection(const json::Value& status, bool is_over) const;
  // After an objection, so that the failures of a bad config do not excuse the next one's.
  void forget(TimePoint now);

 private:
  struct CallCounts {
    int64_t failed = 0;
    int64_t ended = 0;
    int64_t uptime_s = 0;
  };
  static CallCounts call_counts_of(const json::Value& status);

  std::deque<std::pair<TimePoint, CallCounts>> past_;
  TimePoint ignore_until_;
  CallCounts start_;
  double usual_share_ = 0;  // of failures
  std::set<std::string> pools_down_;
};

}  // namespace sos::fleet
