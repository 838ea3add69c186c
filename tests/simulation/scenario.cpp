#include "tests/simulation/scenario.h"

#include <fmt/core.h>

namespace sos::simulation {
namespace {

// Just after boot, or shortly before a time wraps in some 32-bit unit.
TimePoint draw_clock(Dice& dice) {
  constexpr int64_t wrap = int64_t{1} << 32;
  const milliseconds ahead = dice.up_to(Scenario::span);
  const Duration probe_number(1 << 20);
  const std::array<Duration, 5> clocks{
      0s, wrap * 1us - ahead, wrap * 1ms - ahead,
      wrap * 64ms - ahead,                      // the ticks of Health
      (wrap - ahead / 1s - 1) * probe_number};  // from which probes are numbered, one a second
  return TimePoint(clocks[dice.below(clocks.size())]);
}

std::string pool_of(const char* kind, const std::vector<int>& hosts, size_t version, bool quiet) {
  std::string members;
  for (size_t i = 0; i < hosts.size(); ++i) {
    const char* extra = version != 2 ? ""
                        : i == 0     ? R"(, "max_calls_per_s": 1)"
                        : i == 1     ? R"(, "drained": true)"
                                     : "";
    members += fmt::format(R"({}{{"uri": "sip:10.60.0.{}", "priority": {}{}}})", i > 0 ? ", " : "", hosts[i],
                           version == 1 ? 1 : i + 1, extra);
  }
  return fmt::format(R"({{"kind": "{}", "probe_interval_ms": {}, "members": [{}]}})", kind,
                     quiet ? 3600000 : 1000, members);
}

}  // namespace

Scenario::Scenario(Dice& dice)
    : layout(static_cast<Layout>(dice.below(static_cast<size_t>(Layout::count)))),
      weather(dice.chance(60) ? Weather{dice.below(25), dice.below(20), dice.up_to(60ms)} : Weather{}),
      crowded(dice.chance(15)),
      restarts(dice.chance(20) ? 1 + dice.below(2) : 0),
      pushes(dice.below(5)),
      node{{crowded ? 4U : 256U, 1, crowded ? 4U : 256U, crowded ? 4U : 256U},
           1 + dice.below(3),
           draw_clock(dice),
           UINT64_MAX - dice.below(calls)} {
  for (int member = host::first_member; member <= host::last_member; ++member)
    manners[member] = dice.chance(20) ? Manner::working
                                      : static_cast<Manner>(dice.below(static_cast<size_t>(Manner::count)));
  for (const int helper : {host::lrf, host::first_ibcf, host::last_ibcf})
    manners[helper] = dice.chance(70) ? Manner::working : dice.chance(50) ? Manner::silent : Manner::closed;
  manners[host::registrar] = Manner::working;
}

std::vector<int> Scenario::members(size_t version, bool from_north) const {
  if (layout == Layout::ecscf_by_area && !from_north) return {14, 13};
  if (layout >= Layout::ecscf_with_lrf) return version == 3 ? std::vector{13, 12} : std::vector{11, 12};
  return version == 3 ? std::vector{14, 12, 13} : std::vector{11, 12, 13};
}

bool Scenario::always_probes(int member) const {
  return std::ranges::count(members(0, true), member) > 0 && std::ranges::count(members(3, true), member) > 0;
}

std::string Scenario::config(size_t version, bool quiet) const {
  const auto pool = [&](const char* kind, const std::vector<int>& hosts) {
    return pool_of(kind, hosts, version, quiet);
  };
  std::vector<int> first = members(version, true);
  std::string pools, route = R"("pool": "ecscf")", more;
  if (layout == Layout::pcscf_through_ibcf) {
    pools = R"("border": )" + pool("ibcf", {host::first_ibcf, host::last_ibcf}) + ", ";
    route += R"(, "via": "border")";
  } else if (layout == Layout::ecscf_by_area) {
    pools = R"("rest": )" + pool("psap", members(version, false)) + R"(, "spare": )" +
            pool("psap", {first.back()}) + ", ";
    first.pop_back();
    route += R"(, "area": "north", "fallback_pool": "spare"}, {"service": "urn:service:sos", "pool": "rest")";
  } else if (layout == Layout::ecscf_with_lrf) {
    pools = R"("lrf": )" + pool("lrf", {host::lrf}) + ", ";
    route = R"("pool": "lrf", "fallback_pool": "ecscf")";
  } else if (layout == Layout::ecscf_with_lost) {
    more = R"("lost": {"servers": {"lost.example.net": "http://10.60.0.50/"}}, )";
    route = R"("lost": "lost.example.net", "fallback_pool": "ecscf")";
  }
  if (is_ecscf())
    more += R"("role": "ecscf", "ordinary_pool": null, "areas": {"north": {"cells": ["262-01-0A10"]}}, )";
  return fmt::format(
      R"({{{}"pools": {{{}"ecscf": {}, "core": {}}}, "routes": [{{"service": "urn:service:sos", {}}}]}})",
      more, pools, pool(is_ecscf() ? "psap" : "ecscf", first),
      pool(is_ecscf() ? "psap" : "core", {host::registrar}), route);
}

std::string Scenario::describe() const {
  constexpr std::array layouts{"P-CSCF", "P-CSCF through IBCFs", "E-CSCF by area", "E-CSCF with an LRF",
                               "E-CSCF with LoST"};
  constexpr std::array names{"working",  "shy",  "slow",     "flapping", "dying", "silent",    "closed",
                             "refusing", "deaf", "stalling", "jilting",  "busy",  "two-faced", "garbling"};
  std::string text =
      fmt::format("{}, {} workers, {} % loss, {} restarts{};", layouts.at(static_cast<size_t>(layout)),
                  node.workers, weather.loss_percent, restarts, crowded ? ", full tables" : "");
  for (const auto& [number, manner] : manners)
    text += fmt::format(" .{} {}", number, names.at(static_cast<size_t>(manner)));
  return text;
}

}  // namespace sos::simulation
