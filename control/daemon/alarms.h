// The alarms of `sosctl status`. deploy/monitoring/alerts.yml has the same rules for Prometheus.
#pragma once

#include <chrono>
#include <deque>
#include <map>

#include "parsers/json/value.h"

namespace sos::control {

// Does no I/O: the caller passes the status and the time. Not thread-safe.
class Alarms {
 public:
  using Counts = std::map<std::string, int64_t>;
  using TimePoint = std::chrono::steady_clock::time_point;
  static constexpr std::chrono::minutes window{5};
  static constexpr std::array names{
      "no_routing_config",    "worker_stuck",           "link_down",           "emergency_failures",
      "member_failing_calls", "pool_exhausted",         "unusual_silence",     "shedding",
      "records_lost",         "fleet_cut_off",          "fleet_node_down",     "fleet_discord",
      "lookups_failing",      "policy_control_failing", "calls_without_state", "pending_calls_lost",
      "calls_not_picked_up",  "bond_member_down",       "gateway_down",        "device_reset",
      "many_calls_unlocated"};

  // Emergency requests in the last half hour, and in the same half hour of the day before. Only silence
  // raises an alarm, so counting may stop at the first recent one.
  struct Volume {
    int64_t recent = 0;
    int64_t yesterday = 0;
  };

  // Takes the dataplane's status, and returns [{"name", "text"}, ...].
  json::Value update(const json::Value& status, const Volume& volume, TimePoint now);

 private:
  // How much each counter has grown within the window.
  Counts growth(const json::Value& status, TimePoint now);

  Counts last_;
  int64_t last_uptime_ = 0;
  std::deque<std::pair<TimePoint, Counts>> increments_;
};

}  // namespace sos::control
