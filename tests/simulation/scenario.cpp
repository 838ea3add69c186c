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

Manner draw_manner(Dice& dice) {
  if (dice.chance(20)) return Manner::working;
  return dice.chance(15) ? Manner::queueing : dice.pick(Manner::count);
}

Burst draw_burst(Dice& dice) {
  return {dice.chance(50) ? dice.pick(Oddity::count) : Oddity::none, 1s + dice.up_to(Scenario::span / 2)};
}

const routing::Listeners& listeners_of(int node) {
  static std::map<int, routing::Listeners> all;
  if (node == host::front) return test::listeners();
  const inet::Prefix address = inet::Prefix::parse(fmt::format("10.60.0.{}/24", node)).value();
  return all.try_emplace(node, std::vector<config::Listener>{{Side::core, address, {5060, 5060, 5061}}})
      .first->second;
}

}  // namespace

// The layouts take turns, so that any few seeds in a row cover them all.
Scenario::Scenario(uint64_t seed, Dice& dice)
    : layout(static_cast<Layout>(seed % static_cast<size_t>(Layout::count))),
      weather(dice.chance(55) ? Weather{dice.below(25), dice.below(20), dice.up_to(60ms)} : Weather{}),
      crowded(dice.chance(12)),
      calm(dice.chance(25)),
      restarts(dice.chance(45) ? 1 + dice.below(5) : 0),
      pushes(dice.below(5)),
      odd_caller(draw_burst(dice)),
      test_calls(draw_burst(dice)) {
  for (int node = host::front; node <= (layout == Layout::chain ? host::last_ecscf : host::front); ++node) {
    const bool is_small = crowded && (node == host::front || dice.chance(50));
    nodes[node] = {is_small ? config::Tables{4, 1, 4, 4} : config::Tables{256, 4, 2048, 256},
                   1 + dice.below(3), draw_clock(dice), UINT64_MAX - dice.below(calls), &listeners_of(node)};
    constexpr std::array faults{Manner::dying, Manner::silent, Manner::closed};
    manners[node] =
        node == host::front || calm || dice.chance(80) ? Manner::working : faults[dice.below(faults.size())];
  }
  const int faulty = host::first_member + static_cast<int>(dice.below(4));
  for (int member = host::first_member; member <= host::last_member; ++member)
    manners[member] = calm && member != faulty ? Manner::working : draw_manner(dice);
  for (const int helper : {host::lrf, host::first_ibcf, host::last_ibcf})
    manners[helper] = dice.chance(70) ? Manner::working : dice.chance(50) ? Manner::silent : Manner::closed;
  manners[host::registrar] = Manner::working;
  if (!is_ecscf() && dice.chance(60)) pcrf = dice.pick(PcrfManner::count);
  if (pcrf != PcrfManner::absent) nodes[host::front].policy_control.rx.emplace();
  if (layout != Layout::pcscf_through_ibcf) return;
  // Its probes may say the opposite of what an IBCF does with calls.
  for (const int ibcf : {host::first_ibcf, host::last_ibcf}) {
    if (dice.chance(40)) manners[ibcf] = dice.chance(60) ? Manner::shy : Manner::deaf;
  }
}

std::vector<int> Scenario::members(int node, size_t version, bool from_north) const {
  const Layout own = layout_of(node);
  if (own == Layout::chain) return version == 3 ? std::vector{4, 3, 2} : std::vector{2, 3, 4};
  if (own == Layout::ecscf_by_area && !from_north) return {14, 13};
  if (own >= Layout::ecscf_with_lrf) return version == 3 ? std::vector{13, 12} : std::vector{11, 12};
  return version == 3 ? std::vector{14, 12, 13} : std::vector{11, 12, 13};
}

bool Scenario::always_probes(int node, int member) const {
  return std::ranges::count(members(node, 0, true), member) > 0 &&
         std::ranges::count(members(node, 3, true), member) > 0;
}

bool Scenario::has_ibcf_that_ignores_probes() const {
  return std::ranges::any_of(std::array{host::first_ibcf, host::last_ibcf},
                             [&](int ibcf) { return manners.at(ibcf) == Manner::shy; });
}

bool Scenario::takes_calls(int number) const {
  return manners.at(number) == Manner::working || manners.at(number) == Manner::shy;
}

std::string Scenario::config(int node, size_t version, bool quiet) const {
  const auto pool = [&](const char* kind, const std::vector<int>& hosts) {
    return pool_of(kind, hosts, version, quiet);
  };
  const Layout own = layout_of(node);
  std::vector<int> first = members(node, version, true);
  std::string pools, route = R"("pool": "ecscf")", test_route = route, more;
  if (own == Layout::pcscf_through_ibcf) {
    pools = R"("border": )" + pool("ibcf", {host::first_ibcf, host::last_ibcf}) + ", ";
    test_route = route += R"(, "via": "border")";
  } else if (own == Layout::ecscf_by_area) {
    pools = R"("rest": )" + pool("psap", members(node, version, false)) + R"(, "spare": )" +
            pool("psap", {first.back()}) + ", ";
    first.pop_back();
    route += R"(, "area": "north", "fallback_pool": "spare"}, {"service": "urn:service:sos", "pool": "rest")";
  } else if (own == Layout::ecscf_with_lrf) {
    pools = R"("lrf": )" + pool("lrf", {host::lrf}) + ", ";
    route = R"("pool": "lrf", "fallback_pool": "ecscf")";
  } else if (own == Layout::ecscf_with_lost) {
    more = R"("lost": {"servers": {"lost.example.net": "http://10.60.0.50/"}}, )";
    route = R"("lost": "lost.example.net", "fallback_pool": "ecscf")";
  }
  if (is_ecscf(node))
    more += R"("role": "ecscf", "ordinary_pool": null, "areas": {"north": {"cells": ["262-01-0A10"]}}, )";
  return fmt::format(R"({{{}"pools": {{{}"ecscf": {}, "core": {}}}, "routes": [)"
                     R"({{"service": "urn:service:sos", {}}}, {{"service": "urn:service:test.sos", {}}}]}})",
                     more, pools, pool(is_ecscf(node) ? "psap" : "ecscf", first),
                     pool(is_ecscf(node) ? "psap" : "core", {host::registrar}), route, test_route);
}

std::string Scenario::describe() const {
  constexpr std::array layouts{"P-CSCF",         "P-CSCF through IBCFs", "P-CSCF and E-CSCFs",
                               "E-CSCF by area", "E-CSCF with an LRF",   "E-CSCF with LoST"};
  constexpr std::array names{"working", "shy",    "slow",      "queueing", "flapping", "dying",
                             "silent",  "closed", "refusing",  "deaf",     "stalling", "jilting",
                             "busy",    "erring", "two-faced", "garbling"};
  std::string text = fmt::format("{}, {} % loss, {} restarts{};", layouts.at(static_cast<size_t>(layout)),
                                 weather.loss_percent, restarts, crowded ? ", full tables" : "");
  if (pcrf != PcrfManner::absent)
    text += fmt::format(" PCRF {}",
                        std::array{"", "working", "slow", "fitful", "dead"}.at(static_cast<size_t>(pcrf)));
  for (const auto& [number, manner] : manners) {
    if (manner != Manner::working)
      text += fmt::format(" .{} {}", number, names.at(static_cast<size_t>(manner)));
  }
  return text;
}

}  // namespace sos::simulation
