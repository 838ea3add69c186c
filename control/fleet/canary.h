// Judges a new config by what it does to this node's emergency calls.
#pragma once

#include <chrono>
#include <deque>
#include <set>

#include "parsers/json/value.h"

namespace sos::fleet {

// Does no I/O: the caller passes the dataplane's status and the time. Not thread-safe.
class Canary {
 public:
  using TimePoint = std::chrono::steady_clock::time_point;

  // Call regularly, also between rollouts. The last five minutes give the usual failure rate.
  void observe(const json::Value& status, TimePoint now);
  // Call just before the new config starts to run.
  void begin(const json::Value& status);
  // What has gone wrong since begin(); empty if nothing has. Before the end of the canary period (`is_over`),
  // the failure rate counts only once three calls have failed.
  std::string objection(const json::Value& status, bool is_over) const;
  // Clears the history. Call after an objection, so that a bad config's failures do not count as usual when
  // the next config is judged.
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
  double usual_share_ = 0;  // the failure rate before begin()
  std::set<std::string> pools_down_;
};

}  // namespace sos::fleet
