#include "control/changes/guards.h"

#include <fmt/format.h>

#include <map>
#include <set>

#include "dataplane/engine/routing/area_checks.h"
#include "dataplane/engine/routing/matcher.h"
#include "parsers/sip/service_urn.h"
#include "parsers/table/list_file.h"

namespace sos::control {
namespace {

using config::Entry;
using config::Routing;
using routing::Matcher;
using Uris = std::set<std::string>;

bool matches(const Entry& entry, const std::string& number) {
  if (entry.kind != Entry::Kind::pattern) return entry.kind == Entry::Kind::number && entry.value == number;
  const Matcher::Widths widths = Matcher::widths(entry.value);
  if (number.size() < widths.least || number.size() > widths.most) return false;
  bool found = false;
  if (const auto matcher = Matcher::build({entry.value}, 1, ""))
    (*matcher)->scan(number, 0, [&](uint32_t) { found = true; });
  return found;
}

// For each list that contains `number`: whether a call to it is routed as an emergency.
std::map<std::string, bool> emergency_routing_by_list(const std::string& number, const Routing& routing) {
  std::map<std::string, bool> lists;
  for (const config::List& list : routing.lists) {
    const Entry* best = nullptr;
    for (const Entry& entry : list.entries) {
      if ((best == nullptr || entry.kind == Entry::Kind::number) && matches(entry, number)) best = &entry;
    }
    if (best != nullptr) lists[list.name] = !best->redirect && sip::is_under(best->service, sip::sos_urn);
  }
  return lists;
}

void guard_number(const std::string& number, const Routing& running, const Routing& wanted,
                  std::vector<std::string>& found) {
  const std::string local(config::local_list);
  auto before = emergency_routing_by_list(number, running);
  auto after = emergency_routing_by_list(number, wanted);
  after.emplace(local, false);
  before.emplace(local, false);
  for (const auto& [list, routed] : after) {
    if (!routed && before.emplace(list, true).first->second)
      found.push_back(fmt::format("by the list {}, a call to {} would no longer be routed as an emergency",
                                  list, number));
  }
}

// The key is the area's name (empty for a route without an area) and the service.
using Routes = std::map<std::pair<std::string, std::string>, const config::Route*>;

Routes routes_of(const Routing& routing) {
  Routes routes;
  for (const config::Route& route : routing.routes)
    routes[{route.area ? routing.areas[*route.area].name : "", route.service}] = &route;
  return routes;
}

const config::Route* best_of(const Routes& routes, const std::string& area, const std::string& service) {
  for (const std::string& place : {area, std::string()}) {
    for (size_t end = service.size(); end != std::string::npos; end = service.rfind('.', end - 1)) {
      if (const auto found = routes.find({place, service.substr(0, end)}); found != routes.end())
        return found->second;
    }
  }
  return nullptr;
}

// The undrained members of a route's pool and fallback pool, or with `ibcfs` those of its IBCF pool.
Uris serving_members(const Routing& routing, const config::Route* best, bool ibcfs) {
  Uris uris;
  if (best == nullptr) return uris;
  if (ibcfs && !best->via) return {""};  // no IBCF is needed; "" always counts as healthy
  for (const auto pool :
       ibcfs ? std::vector{best->via} : std::vector{std::optional(best->pool), best->fallback_pool}) {
    for (size_t i = 0; pool && i < routing.pools[*pool].members.size(); ++i) {
      if (const config::Member& member = routing.pools[*pool].members[i]; !member.drained)
        uris.insert(member.uri);
    }
  }
  return uris;
}

// The URIs of the members that are known to be healthy, or down. A member that has not answered yet is in
// neither set.
struct KnownHealth {
  explicit KnownHealth(const json::Value& pools) {
    Uris not_down;
    for (const json::Value& pool : pools.items()) {
      for (const json::Value& member : pool["members"].items()) {
        const bool is_up = member["state"].text() == "up";
        (is_up ? not_down : down).insert(member["uri"].text());
        if (is_up && member["has_answered"].is_true()) healthy.insert(member["uri"].text());
      }
    }
    for (const std::string& uri : not_down)
      down.erase(uri);  // a host name is down only if all its addresses are
  }
  Uris healthy{""}, down;
};

void guard_route(const std::string& service, const Uris& before, const Uris& after, const KnownHealth& health,
                 std::vector<std::string>& found) {
  const auto has_healthy = [&](const Uris& uris) {
    return std::any_of(uris.begin(), uris.end(),
                       [&](const std::string& uri) { return health.healthy.contains(uri); });
  };
  if (before == after || has_healthy(after)) return;
  if (has_healthy(before)) {
    found.push_back(fmt::format(
        "{} would lose its last healthy member; add the new one first, and let it answer", service));
  } else if (std::includes(health.down.begin(), health.down.end(), after.begin(), after.end())) {
    found.push_back(fmt::format("{} would have only members that are down or drained", service));
  }
}

void guard_routes(const Routing& running, const Routing& wanted, const KnownHealth& health,
                  std::vector<std::string>& found) {
  const auto guard = [&](const std::string& area, const std::string& service, const config::Route* before,
                         const config::Route* after) {
    if (!sip::is_under(service, sip::sos_urn)) return;
    const std::string name = service + (area.empty() ? "" : " in " + area);
    for (const bool ibcfs : {false, true})
      guard_route((ibcfs ? "the IBCF pool for " : "the route for ") + name,
                  serving_members(running, before, ibcfs), serving_members(wanted, after, ibcfs), health,
                  found);
  };
  if (!running.has_routes_of(wanted)) {
    const Routes before = routes_of(running), after = routes_of(wanted);
    Routes all = before;
    all.insert(after.begin(), after.end());
    for (const auto& [key, route] : all)
      guard(key.first, key.second, best_of(before, key.first, key.second),
            best_of(after, key.first, key.second));
    return;
  }
  // Of thousands of routes, only those through a pool that has changed are looked at.
  std::vector<bool> has_changed(wanted.pools.size());
  for (size_t pool = 0; pool < has_changed.size(); ++pool) {
    const config::Route alone{.pool = pool};
    has_changed[pool] = serving_members(running, &alone, false) != serving_members(wanted, &alone, false);
  }
  for (const config::Route& route : wanted.routes) {
    if (has_changed[route.pool] || has_changed[route.fallback_pool.value_or(route.pool)] ||
        has_changed[route.via.value_or(route.pool)])
      guard(route.area ? wanted.areas[*route.area].name : "", route.service, &route, &route);
  }
}

// Samples for finding patterns that match too much: every three-digit code, and subscriber numbers, some of
// which start or end like an emergency number.
std::vector<std::string> ordinary_numbers(const std::vector<std::string>& patterns) {
  std::set<std::string> stems{"", "0", "00", "+"};
  for (int code = 0; code < 1000; ++code) stems.insert(fmt::format("{:03}", code));
  for (const std::string& pattern : patterns) {
    const size_t start = std::min(pattern.find_first_of("0123456789"), pattern.size());
    const std::string digits = pattern.substr(start, pattern.find_first_not_of("0123456789", start) - start);
    if (digits.size() <= 5) stems.insert({digits, "+" + digits});
  }
  std::vector<std::string> numbers;
  for (const std::string& stem : stems) {
    for (size_t length = 4; length <= 11; ++length) {
      const std::string rest = fmt::format("{:020}", inet::mix(numbers.size() + 1)).substr(20 - length);
      if (stem.size() + length >= 7) numbers.insert(numbers.end(), {stem + rest, rest + stem});
    }
    if (stem.size() == 3) numbers.push_back(stem);
  }
  return numbers;
}

std::vector<std::string> wide_patterns(const Routing& routing) {
  constexpr size_t most_short_codes = 100;
  std::vector<std::string> patterns, places;
  for (const config::List& list : routing.lists) {
    for (const Entry& entry : list.entries) {
      if (entry.kind != Entry::Kind::pattern) continue;
      patterns.push_back(entry.value);
      places.push_back(list.name);
    }
  }
  const auto matcher = Matcher::build(patterns, 1, "");
  if (patterns.empty() || !matcher) return {};
  std::map<uint32_t, std::string> examples;
  std::map<uint32_t, size_t> short_codes;
  for (const std::string& number : ordinary_numbers(patterns)) {
    (*matcher)->scan(number, 0, [&](uint32_t id) {
      if (number.size() > 3 || ++short_codes[id] > most_short_codes) examples.emplace(id, number);
    });
  }
  std::vector<std::string> found;
  found.reserve(examples.size());
  for (const auto& [id, number] : examples)
    found.push_back(fmt::format("the pattern {} in the list {} also catches ordinary numbers, such as {}",
                                patterns[id], places[id], number));
  return found;
}

}  // namespace

std::vector<std::string> objections(const Routing& running, const Routing& wanted, const json::Value& pools) {
  std::vector<std::string> found;
  for (const std::string number : {"112", "911"}) guard_number(number, running, wanted, found);
  for (const auto& [name, treatment] : {std::pair{"unregistered", &config::Policy::unregistered},
                                        {"registered", &config::Policy::registered}}) {
    if (wanted.policy.*treatment > running.policy.*treatment)
      found.push_back(
          fmt::format("with the new \"{}\" policy, such a caller's 112 would no longer be routed", name));
  }
  guard_routes(running, wanted, KnownHealth(pools), found);
  if (running.role != wanted.role)
    found.emplace_back("the node would change its role, which ends the calls in progress");
  return found;
}

std::vector<std::string> warnings(const Routing& routing, const Routing* running) {
  std::vector<std::string> found = wide_patterns(routing);
  for (const config::List& list : routing.lists) {
    for (const Entry& entry : list.entries) {
      if (entry.kind == Entry::Kind::pattern && !Matcher::may_match_a_number(entry.value))
        found.push_back(
            fmt::format("no number can match the pattern {} in the list {}; a dialled number has only "
                        "digits, +, * and #",
                        entry.value, list.name));
    }
  }
  if (running == nullptr || !routing.has_routes_of(*running) || routing.networks != running->networks) {
    for (std::string& warning : routing::area_warnings(routing)) found.push_back(std::move(warning));
  }
  if (routing.policy.session_expires_s != 0 && routing.policy.session_expires_s < 1800)
    found.emplace_back(
        "with session_expires_s below 1800, a PSAP that wants longer may refuse calls with 422");
  const std::string local(config::local_list);
  if (!emergency_routing_by_list("112", routing)[local] && !emergency_routing_by_list("911", routing)[local])
    found.emplace_back("the list local routes neither 112 nor 911 as an emergency");
  std::set<std::string> services;
  for (const config::List& list : routing.lists) {
    for (const Entry& entry : list.entries) services.insert(entry.service);
  }
  for (const config::Route& route : routing.routes) services.insert(route.service);
  for (const std::string& service : services) {
    if (!service.starts_with("urn:service:sos.")) continue;
    const auto known = table::service_urn_for(service.substr(sip::sos_urn.size() + 1));
    if (!known && known.error().find("did you mean") != std::string::npos)
      found.push_back(service + " is not a registered service" +
                      known.error().substr(known.error().rfind(';')));
  }
  return found;
}

}  // namespace sos::control
