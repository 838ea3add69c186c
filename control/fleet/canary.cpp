#include "control/fleet/canary.h"

#include <fmt/core.h>

#include <algorithm>

namespace sos::fleet {
namespace {

using namespace std::chrono_literals;
using json::Value;

constexpr double tolerated_rise = 0.1;
constexpr int64_t failures_for_an_early_verdict = 3;

double share(int64_t part, int64_t whole) {
  return whole > 0 ? static_cast<double>(part) / static_cast<double>(whole) : 0;
}

std::set<std::string> pools_down_in(const Value& status) {
  std::set<std::string> names;
  for (const Value& pool : status["pools"].items()) {
    const auto& members = pool["members"].items();
    if (std::none_of(members.begin(), members.end(),
                     [](const Value& m) { return m["state"].text() == "up"; }))
      names.insert(pool["name"].text());
  }
  return names;
}

}  // namespace

Canary::CallCounts Canary::call_counts_of(const Value& status) {
  const auto count = [&](std::string_view name) { return status["counters"][name].integer(); };
  const int64_t failed =
      count("emergency_unrouted") + count("emergency_failed") + count("emergency_stateless_redirects");
  return {failed, failed + count("emergency_answered"), status["uptime_s"].integer()};
}

void Canary::observe(const Value& status, TimePoint now) {
  if (now < ignore_until_) return;
  const CallCounts counts = call_counts_of(status);
  if (!past_.empty() && counts.uptime_s < past_.back().second.uptime_s) past_.clear();
  if (past_.empty() || now - past_.back().first >= 1s) past_.emplace_back(now, counts);
  while (now - past_.front().first > 5min) past_.pop_front();
}

void Canary::forget(TimePoint now) {
  past_.clear();
  ignore_until_ = now + 30s;  // the bad config's pending calls may still fail
}

void Canary::begin(const Value& status) {
  start_ = call_counts_of(status);
  const CallCounts oldest = past_.empty() ? start_ : past_.front().second;
  usual_share_ = share(start_.failed - oldest.failed, start_.ended - oldest.ended);
  pools_down_ = pools_down_in(status);
}

std::string Canary::objection(const Value& status, bool is_over) const {
  const CallCounts counts = call_counts_of(status);
  if (status["counters"].is_null() || counts.uptime_s < start_.uptime_s) return "lost its dataplane with it";
  const int64_t failed = counts.failed - start_.failed;
  const int64_t ended = counts.ended - start_.ended;
  if ((is_over || failed >= failures_for_an_early_verdict) &&
      share(failed, ended) > usual_share_ + tolerated_rise)
    return fmt::format("failed {} of {} emergency calls with it", failed, ended);
  // Check the pools too, since at a quiet hour there may be no call to fail.
  for (const std::string& pool : pools_down_in(status)) {
    if (is_over && !pools_down_.contains(pool)) return "reaches no member of pool " + pool + " with it";
  }
  return "";
}

}  // namespace sos::fleet
