#include "control/changes/diff.h"

#include <fmt/core.h>

#include <map>

#include "parsers/sip/service_urn.h"

namespace sos::control {
namespace {

using json::Value;
using Facts = std::map<std::string, std::string>;

std::string plain(const Value& value) {
  return value.type() == Value::Type::string ? value.text() : value.dump();
}

// An area may have thousands of cells or corners, so a long value is shown as its length and a checksum.
std::string abridged(const Value& value) {
  std::string text = value.dump();
  if (text.size() <= 120) return text;
  const size_t checksum = std::hash<std::string>()(text) & 0xFFFFFFFF;
  if (value.type() == Value::Type::array)
    return fmt::format("{} entries (checksum {:08x})", value.items().size(), checksum);
  return fmt::format("a {} of {} bytes (checksum {:08x})", value["type"].text(), text.size(), checksum);
}

// Adds a fact for each member of `object`, except those named in `others`.
void add_settings(const std::string& prefix, const Value& object,
                  std::initializer_list<std::string_view> others, Facts& facts) {
  for (const Value& setting : object.items()) {
    if (std::count(others.begin(), others.end(), setting.key()) == 0)
      facts[prefix + setting.key()] = plain(setting);
  }
}

std::string treatment_of(const config::Entry& entry, const config::Routing& routing) {
  if (entry.redirect) return entry.service + ", redirected with 380";
  const config::Route* best = routing.route_for(entry.service);
  return entry.service +
         (best != nullptr ? ", to pool " + routing.pools[best->pool].name : ", which has no route");
}

std::string describe(const config::Route& route, const config::Routing& routing) {
  std::string text = "pool " + routing.pools[route.pool].name;
  if (route.lrf) text = "the LRFs " + routing.pools[*route.lrf].name + ", then " + text;
  if (route.lost) text = "the LoST server " + routing.lost.servers[*route.lost].name + ", then " + text;
  if (!route.request_uri.empty()) text += ", as " + route.request_uri;
  if (route.fallback_pool) text += ", then " + routing.pools[*route.fallback_pool].name;
  if (route.via) text += ", via " + routing.pools[*route.via].name;
  return text;
}

std::string describe(const config::Member& member) {
  return fmt::format(
      "priority {}, weight {}{}{}", member.priority, member.weight,
      member.max_calls_per_s != 0 ? fmt::format(", at most {} calls a second", member.max_calls_per_s) : "",
      member.drained ? ", drained" : "");
}

Facts facts_of(const Parsed& parsed) {
  const config::Routing& routing = parsed.routing;
  Facts facts;
  add_settings("", parsed.document,
               {"version", "$schema", "operator", "lists", "pools", "areas", "routes", "policy"}, facts);
  for (const std::string section : {"operator", "policy"})
    add_settings(section + " ", parsed.document[section], {}, facts);
  for (const config::List& list : routing.lists) {
    add_settings("list " + list.name + ": ", parsed.document["lists"][list.name], {"entries"}, facts);
    for (const config::Entry& entry : list.entries)
      facts[fmt::format("list {}: {} {}", list.name, name(entry.kind), entry.value)] =
          treatment_of(entry, routing);
  }
  for (const Value& pool : parsed.document["pools"].items())
    add_settings("pool " + pool.key() + ": ", pool, {"members"}, facts);
  for (const config::Pool& pool : routing.pools) {
    for (const config::Member& member : pool.members)
      facts["pool " + pool.name + ": member " + member.uri] = describe(member);
  }
  return facts;
}

void add_routes(const config::Routing& routing, Facts& facts) {
  for (const config::Route& route : routing.routes)
    facts["route " + route.service + (route.area ? " in " + routing.areas[*route.area].name : "")] =
        describe(route, routing);
}

void add_areas(const Parsed& parsed, Facts& facts) {
  const auto& part = parsed.file.parts[config::RoutingFile::areas];
  const Value apart = part ? json::parse(part->text).value_or(Value()) : Value();
  for (const Value& area : (part ? apart : parsed.document["areas"]).items()) {
    if (area.items().empty()) facts["area " + area.key()] = "empty";
    for (const Value& each : area.items()) facts["area " + area.key() + ": " + each.key()] = abridged(each);
  }
}

// Of two areas that match a caller equally well the first wins, so their order counts. Names one pair that
// has changed places, if there is one.
std::optional<Value> change_of_order(const config::Routing& before, const config::Routing& after) {
  std::map<std::string_view, size_t> positions;
  for (const config::Area& area : before.areas) positions.emplace(area.name, positions.size());
  std::optional<size_t> previous;
  for (const config::Area& area : after.areas) {
    const auto known = positions.find(area.name);
    if (known == positions.end()) continue;
    if (previous && *previous > known->second) {
      const std::string& other = before.areas[*previous].name;
      return Value::object({{"what", "order of the areas"},
                            {"before", area.name + " before " + other},
                            {"after", other + " before " + area.name}});
    }
    previous = known->second;
  }
  return std::nullopt;
}

}  // namespace

tl::expected<Parsed, config::Errors> parse_valid(std::string_view file, const config::RoutingChecks& checks) {
  auto routing = config::parse_routing(file, checks);
  if (!routing) return tl::make_unexpected(routing.error());
  return Parsed{json::parse(file).value_or(Value()), std::move(*routing)};
}

Value diff(const Parsed& before, const Parsed& after) {
  if (&before == &after) return Value::array();
  std::map<std::string, std::pair<Value, Value>> both;
  const bool same_areas = before.routing.areas == after.routing.areas;
  const bool same_routes = before.routing.has_routes_of(after.routing);
  for (const Parsed* side : {&before, &after}) {
    Facts facts = facts_of(*side);
    if (!same_areas) add_areas(*side, facts);
    if (!same_routes) add_routes(side->routing, facts);
    for (const auto& [what, value] : facts) (side == &before ? both[what].first : both[what].second) = value;
  }
  Value changes = Value::array();
  for (const auto& [what, values] : both) {
    if (values.first.type() != values.second.type() || values.first.text() != values.second.text())
      changes.push(Value::object({{"what", what}, {"before", values.first}, {"after", values.second}}));
  }
  if (const auto order = same_areas ? std::nullopt : change_of_order(before.routing, after.routing))
    changes.push(*order);
  return changes;
}

}  // namespace sos::control
