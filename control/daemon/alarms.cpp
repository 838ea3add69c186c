#include "control/daemon/alarms.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

namespace sos::control {
namespace {

using json::Value;

constexpr int64_t least_calls_for_a_ratio = 3;
constexpr int64_t least_usual_volume = 10;

std::string key_of(const Value& pool, const Value& member, std::string_view count) {
  return fmt::format("{} {} {}", pool["name"].text(), member["uri"].text(), count);
}

// The alarms of one update. Equal texts, such as those of two stuck workers, are listed once.
class AlarmList {
 public:
  void raise_if(bool holds, std::string_view name, const std::string& text) {
    if (holds && texts_.insert(text).second) list_.push(Value::object({{"name", name}, {"text", text}}));
  }
  const Value& to_json() const { return list_; }

 private:
  Value list_ = Value::array();
  std::set<std::string> texts_;
};

void check_node(const Value& status, AlarmList& alarms) {
  alarms.raise_if(!status["ready"].is_true(), "no_routing_config",
                  "NO ROUTING CONFIG: emergency calls get 380 until `sosctl apply`");
  for (const Value& worker : status["workers"].items())
    alarms.raise_if(!worker["responds"].is_true(), "worker_stuck", "a worker does not respond");
}

void check_ports(const Value& status, Alarms::Counts& grown, AlarmList& alarms) {
  for (const Value& port : status["ports"].items()) {
    const std::string& name = port["name"].text();
    alarms.raise_if(port["link"].text() != "up", "link_down", "the link of " + name + " is down");
    for (const Value& member : port["members"].items()) {
      const std::string& link = member["link"].text();
      alarms.raise_if(
          !member["in_use"].is_true(), "bond_member_down",
          fmt::format("the bond's member {} is {}", member["device"].text(),
                      link == "up" ? "not in use, since the switch has not agreed by LACP" : link));
    }
    for (const Value& gateway : port["gateways"].items())
      alarms.raise_if(gateway["state"].text() != "up", "gateway_down",
                      fmt::format("the gateway {} on {} does not answer", gateway["address"].text(), name));
  }
  alarms.raise_if(grown["device_restarts"] > 0, "device_reset",
                  "the dataplane has restarted in the last 5 minutes, because a device was reset or removed");
}

void check_failed_calls(const Value& status, Alarms::Counts& grown, AlarmList& alarms) {
  // An E-CSCF's own 480 is in both of these counters.
  const int64_t unrouted = grown["emergency_unrouted"], refused = grown["emergency_failed"];
  const int64_t failed =
      (status["role"].text() == "ecscf" ? std::max(unrouted, refused) : unrouted + refused) +
      grown["emergency_stateless_redirects"] + grown["emergency_unconfirmed"];
  alarms.raise_if(
      failed > 0, "emergency_failures",
      fmt::format("emergency calls that failed in the last 5 minutes: {}; see `sosctl calls --failed`",
                  failed));
  alarms.raise_if(
      grown["emergency_rang_in_vain"] > 0, "calls_not_picked_up",
      fmt::format("emergency calls that rang for long without an answer in the last 5 minutes: {}",
                  grown["emergency_rang_in_vain"]));
  alarms.raise_if(grown["emergency_stateless"] > 0, "calls_without_state",
                  fmt::format("the transaction table was full: {} emergency requests were forwarded without "
                              "failover in the last 5 minutes",
                              grown["emergency_stateless"]));
  alarms.raise_if(grown["pending_not_resumed"] > 0, "pending_calls_lost",
                  "emergency calls that were being set up at the last restart could not be resumed, and may "
                  "have no record");
}

void check_pools(const Value& status, Alarms::Counts& grown, AlarmList& alarms) {
  for (const Value& pool : status["pools"].items()) {
    bool usable = false;
    for (const Value& member : pool["members"].items()) {
      usable = usable || (member["state"].text() == "up" && !member["drained"].is_true());
      const int64_t missed = grown[key_of(pool, member, "calls_missed")];
      const int64_t all = missed + grown[key_of(pool, member, "calls_taken")];
      // One odd caller must not raise the alarm. The dataplane of release 0.1.0 does not count callers.
      const int64_t callers =
          member["callers_missed"].is_null() ? missed : grown[key_of(pool, member, "callers_missed")];
      alarms.raise_if(callers >= least_calls_for_a_ratio && 2 * missed > all, "member_failing_calls",
                      fmt::format("{} in pool {} missed {} of {} calls in the last 5 minutes",
                                  member["uri"].text(), pool["name"].text(), missed, all));
    }
    alarms.raise_if(!usable, "pool_exhausted",
                    "every member of pool " + pool["name"].text() + " is down or drained");
  }
}

void check_lookups_and_volume(Alarms::Counts& grown, const Alarms::Volume& volume, AlarmList& alarms) {
  const int64_t unanswered = grown["lookups_failed"];
  alarms.raise_if(
      unanswered >= least_calls_for_a_ratio && unanswered > grown["lookups_answered"], "lookups_failing",
      fmt::format("no LRF or LoST server named a PSAP for {} calls in the last 5 minutes", unanswered));
  alarms.raise_if(volume.recent == 0 && volume.yesterday >= least_usual_volume, "unusual_silence",
                  fmt::format("no emergency call has come for 30 minutes; the same time yesterday had {}",
                              volume.yesterday));
}

// Some calls always lack a location. So their share is held against what it was before the window.
void check_locating(const Value& status, Alarms::Counts& grown, AlarmList& alarms) {
  constexpr double least_calls = 10, share_if_unknown = 0.1, least_rise = 0.25;
  std::array<double, 2> recent{}, earlier{};  // those that took the default route, and all
  for (const std::string name : {"located_nowhere", "located_by_cell", "located_by_pidf_lo"}) {
    for (size_t i = name == "located_nowhere" ? 0 : 1; i < recent.size(); ++i) {
      recent[i] += static_cast<double>(grown[name]);
      earlier[i] += static_cast<double>(status["counters"][name].integer() - grown[name]);
    }
  }
  const double usual = earlier[1] >= 5 * least_calls ? earlier[0] / earlier[1] : share_if_unknown;
  alarms.raise_if(
      status["areas"].integer() > 0 && recent[0] >= least_calls &&
          recent[0] > (usual + least_rise) * recent[1],
      "many_calls_unlocated",
      fmt::format("{} of {} calls in the last 5 minutes lay in no area, and went to the default PSAP",
                  recent[0], recent[1]));
}

void check_policy_control(const Value& status, Alarms::Counts& grown, AlarmList& alarms) {
  const std::vector<Value>& servers = status["policy_servers"].items();
  for (const Value& server : servers) {
    const auto serves_too = [&](const Value& other) {
      return other["interface"].text() == server["interface"].text() && other["state"].text() == "up";
    };
    const char* kind = server["interface"].text() == "rx" ? "Diameter peer" : "PCF";
    if (server["name"].text() == "notify") {
      alarms.raise_if(true, "policy_control_failing",
                      "the PCF's callbacks cannot be taken: " + server["note"].text());
    } else {
      alarms.raise_if(std::ranges::none_of(servers, serves_too), "policy_control_failing",
                      fmt::format("no {} is up, so emergency calls get no bearer", kind));
    }
  }
  const int64_t failed = grown["policy_requests_unanswered"] + grown["policy_requests_rejected"] +
                         grown["policy_media_refused"] + grown["policy_sessions_refused"];
  alarms.raise_if(failed >= least_calls_for_a_ratio && failed > grown["policy_sessions_opened"],
                  "policy_control_failing",
                  fmt::format("{} requests for a bearer failed in the last 5 minutes", failed));
}

void check_losses(Alarms::Counts& grown, AlarmList& alarms) {
  const int64_t emergency = grown["dropped_overload_emergency"];
  const int64_t shed = grown["rejected_overload"] + grown["dropped_overload_new"] +
                       grown["dropped_overload_in_xdp"] + grown["dropped_overload_ongoing"] + emergency;
  alarms.raise_if(
      shed > 0, "shedding",
      fmt::format("overload: {} messages were shed in the last 5 minutes, {} of them emergency ones", shed,
                  emergency));
  alarms.raise_if(grown["records_lost"] > 0, "records_lost",
                  fmt::format("{} call records were lost in the last 5 minutes", grown["records_lost"]));
  alarms.raise_if(grown["records_damaged"] > 0, "records_lost",
                  "call records that waited in run_dir were damaged, and are lost");
}

void check_fleet(const Value& fleet, AlarmList& alarms) {
  const Value& trouble = fleet["trouble"];
  alarms.raise_if(!trouble.is_null(), "fleet_cut_off",
                  "this node keeps routing, but gets no config changes: " + trouble.text());
  for (const Value& node : fleet["nodes"].items()) {
    const std::string& state = node["state"].text();
    alarms.raise_if(trouble.is_null() && (state == "silent" || state == "no dataplane"), "fleet_node_down",
                    node["name"].text() + (state == "silent" ? " is silent" : " has no dataplane"));
    alarms.raise_if(trouble.is_null() && !node["note"].is_null(), "fleet_discord",
                    node["name"].text() + " " + node["note"].text());
  }
}

}  // namespace

Alarms::Counts Alarms::growth(const Value& status, TimePoint now) {
  Counts current;
  for (const Value& counter : status["counters"].items()) current[counter.key()] = counter.integer();
  for (const Value& pool : status["pools"].items()) {
    for (const Value& member : pool["members"].items()) {
      for (const char* count : {"calls_taken", "calls_missed", "callers_missed"})
        current[key_of(pool, member, count)] = member[count].integer();
    }
  }
  const int64_t uptime = status["uptime_s"].integer();
  if (last_.empty() && std::chrono::seconds(uptime) > window)
    last_ = current;                                                // older counts may lie outside the window
  if (uptime < std::exchange(last_uptime_, uptime)) last_.clear();  // the dataplane has restarted
  Counts increment;
  for (const auto& [key, value] : current) {
    const int64_t before = std::exchange(last_[key], value);
    if (value != before) increment[key] = value > before ? value - before : value;
  }
  if (increments_.empty() || now - increments_.back().first >= std::chrono::seconds(1))
    increments_.emplace_back(now, Counts{});
  for (const auto& [key, value] : increment) increments_.back().second[key] += value;
  while (now - increments_.front().first > window) increments_.pop_front();
  Counts total;
  for (const auto& [at, counts] : increments_) {
    for (const auto& [key, value] : counts) total[key] += value;
  }
  return total;
}

Value Alarms::update(const Value& status, const Volume& volume, TimePoint now) {
  Counts grown = growth(status, now);
  AlarmList alarms;
  check_node(status, alarms);
  check_ports(status, grown, alarms);
  check_failed_calls(status, grown, alarms);
  check_pools(status, grown, alarms);
  check_lookups_and_volume(grown, volume, alarms);
  check_locating(status, grown, alarms);
  check_policy_control(status, grown, alarms);
  check_losses(grown, alarms);
  check_fleet(status["fleet"], alarms);
  return alarms.to_json();
}

}  // namespace sos::control
