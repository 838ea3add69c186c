#include "control/changes/route_edits.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <set>

#include "control/changes/area_edits.h"
#include "dataplane/base/tables/checksum.h"
#include "parsers/config/routing.h"
#include "parsers/sip/service_urn.h"
#include "parsers/sip/uri.h"
#include "parsers/text/folding.h"
#include "parsers/text/unicode.h"

namespace sos::control {
namespace {

using json::Value;
using RouteKey = std::pair<std::string, std::string>;

RouteKey key_of_route(const Value& route) {
  return {route["area"].text(), text::lower_case(route["service"].text())};
}

void erase_members(Value& object, std::initializer_list<std::string_view> keys) {
  std::erase_if(object.items(),
                [&](const Value& member) { return std::ranges::count(keys, member.key()) > 0; });
}

// Of a pool's other members, one that takes the calls which are meant for `uri`: it goes first, or it is the
// PSAP that an import made the pool for.
std::optional<std::string> member_ahead_of(const std::string& uri, const std::string& name,
                                           const Value& pool) {
  const auto rank = [](const Value& member) {
    return std::pair(member["drained"].is_true(),
                     member["priority"].is_null() ? 1 : member["priority"].integer());
  };
  const std::vector<Value>& members = pool["members"].items();
  const auto own = std::ranges::find(members, uri, [](const Value& member) { return member["uri"].text(); });
  for (const Value& other : members) {
    if (own == members.end() || &other == &*own || other["drained"].is_true()) continue;
    if (rank(other) < rank(*own) || (rank(other) == rank(*own) && name == pool_name_for(other["uri"].text())))
      return other["uri"].text();
  }
  return std::nullopt;
}

class AreaRouter {
 public:
  explicit AreaRouter(Value& routing)
      : areas_(routing["areas"]),
        names_(areas_),
        pools_(*routing.find("pools")),
        routes_(*routing.find("routes")) {
    for (size_t i = 0; i < routes_.items().size(); ++i) places_[key_of_route(routes_.items()[i])] = i;
    for (const Value& pool : pools_.items()) {
      const std::vector<Value>& members = pool["members"].items();
      const std::string& kind = pool["kind"].text();
      for (const Value& member : members) uris_[pool.key()].insert(member["uri"].text());
      if (members.size() == 1 && (kind.empty() || kind == "psap"))
        own_pools_.emplace(members[0]["uri"].text(), pool.key());
      if (members.size() > 1) shared_pools_.emplace(pool.key(), pool);
      if (kind == "bgcf") bgcfs_.push_back(pool.key());
    }
    default_ = routes_.items().at(places_.at({"", std::string(sip::sos_urn)}));
    const bool looks_up =
        !default_["lost"].is_null() || pools_[default_["pool"].text()]["kind"].text() == "lrf";
    default_pool_ = default_[looks_up ? "fallback_pool" : "pool"].text();
  }

  system::Result<> add(const Value& psap) {
    const auto position = names_.find(psap["area"].text());
    if (!position)
      return tl::make_unexpected("there is no area \"" + psap["area"].text() + "\" for " +
                                 psap["uri"].text());
    const std::string& area = areas_.items()[*position].key();
    const std::string& uri = psap["uri"].text();
    const bool is_number = !sip::read_uri(uri).is_sip();
    if (is_number && bgcfs_.empty())
      return tl::make_unexpected(uri + " needs a pool of the kind bgcf; `sosctl pool create` makes one");
    const auto [place, is_new] = places_.try_emplace({area, psap["service"].text()}, routes_.items().size());
    if (is_new) routes_.push(Value::object({{"service", psap["service"]}, {"area", area}}));
    Value& route = routes_.items()[place->second];
    const std::string old_pool = route["pool"].text();
    const auto members = uris_.find(old_pool);
    const bool has_it = is_number ? is_bgcf(old_pool) && route["request_uri"].text() == uri
                                  : members != uris_.end() && members->second.contains(uri);
    if (is_new && !default_["via"].is_null()) route.set("via", default_["via"]);
    if (!has_it) redirect(route, uri, is_number, is_new);
    if (const auto pool = shared_pools_.find(route["pool"].text()); pool != shared_pools_.end()) {
      if (const auto other = member_ahead_of(uri, pool->first, pool->second))
        warn(
            fmt::format("the file names {} for {}, but the pool {} still sends its calls to {}; `sosctl pool "
                        "remove` takes that member out",
                        uri, area, pool->first, *other));
    }
    return {};
  }

  std::vector<std::string> warnings() const {
    std::vector<std::string> all = warnings_;
    if (warning_count_ > all.size())
      all.push_back(fmt::format("and {} more about routes", warning_count_ - all.size()));
    return all;
  }

  // The pools from which add() has taken a route.
  const std::set<std::string>& left_pools() const { return left_pools_; }

 private:
  bool is_bgcf(const std::string& pool) const { return std::ranges::count(bgcfs_, pool) > 0; }

  void warn(std::string warning) {
    constexpr size_t most_shown = 10;
    if (++warning_count_ <= most_shown) warnings_.push_back(std::move(warning));
  }

  // A route has only one number. It is the PSAP's if the pool is of BGCFs, and else that of the fallback. So
  // a fallback of BGCFs cannot stay when the PSAP changes between a SIP URI and a number.
  void redirect(Value& route, const std::string& uri, bool is_number, bool is_new) {
    const std::string old_pool = route["pool"].text(), fallback = route["fallback_pool"].text();
    const std::string pool = !is_number ? pool_for(uri) : is_bgcf(old_pool) ? old_pool : bgcfs_.front();
    const bool changes_kind = is_number != is_bgcf(old_pool);
    const bool loses_fallback = fallback == pool || (is_bgcf(fallback) && changes_kind);
    if (const std::string& number = route["request_uri"].text();
        is_number && changes_kind && loses_fallback && number != uri)
      warn(fmt::format("the route for {} in {} no longer falls back on {}, since a route has only one number",
                       route["service"].text(), route["area"].text(), number));
    left_pools_.insert(old_pool);
    route.set("pool", pool);
    erase_members(route, {"lost"});
    if (loses_fallback) erase_members(route, {"fallback_pool"});
    if (!is_bgcf(route["fallback_pool"].text())) erase_members(route, {"request_uri"});
    if (is_number) route.set("request_uri", uri);
    const bool could_have_none =
        is_new || old_pool == default_pool_ || (changes_kind && is_bgcf(default_pool_));
    if (loses_fallback || (fallback.empty() && could_have_none)) fall_back_on_default(route, is_number);
  }

  std::string pool_for(const std::string& uri) {
    const auto [own, is_new] = own_pools_.try_emplace(uri, pool_name_for(uri));
    if (!is_new) return own->second;
    if (uris_.contains(own->second) && uris_[own->second].contains(uri))
      return own->second;  // it has got more members
    for (int number = 2; uris_.contains(own->second); ++number)
      own->second = fmt::format("{:.55}-{}", pool_name_for(uri), number);
    uris_[own->second] = {uri};
    Value& pool = pools_.append(own->second, Value::object({{"kind", "psap"}, {"members", Value::array()}}));
    pool.find("members")->push(Value::object({{"uri", uri}}));
    return own->second;
  }

  // Without this, a route would leave its area worse off when its PSAP fails.
  void fall_back_on_default(Value& route, bool is_number) const {
    if (route["pool"].text() == default_pool_ || (is_number && is_bgcf(default_pool_))) return;
    route.set("fallback_pool", default_pool_);
    if (is_bgcf(default_pool_)) route.set("request_uri", default_["request_uri"]);
  }

  const Value& areas_;
  const AreaNames names_;
  Value &pools_, &routes_;
  Value default_;  // the route without an area
  std::string default_pool_;
  std::map<RouteKey, size_t> places_;
  std::map<std::string, std::set<std::string>> uris_;  // by pool
  std::map<std::string, std::string> own_pools_;       // by URI
  std::vector<std::string> bgcfs_;
  std::map<std::string, Value> shared_pools_;  // those with several members
  std::set<std::string> left_pools_;
  std::vector<std::string> warnings_;
  size_t warning_count_ = 0;
};

}  // namespace

system::Result<> add_route(Value& routing, const Value& route) {
  std::vector<Value>& routes = routing.find("routes")->items();
  const auto found = std::ranges::find(routes, key_of_route(route), key_of_route);
  (found != routes.end() ? *found : routes.emplace_back()) = route;
  return {};
}

system::Result<> remove_route(Value& routing, const Value& route) {
  RouteKey key = key_of_route(route);
  const std::vector<Value>& routes = routing["routes"].items();
  const std::u32string area = text::folded(key.first);
  if (std::ranges::count(routes, key, key_of_route) == 0) {
    for (const Value& each : routes) {
      if (text::folded(each["area"].text()) == area) key.first = each["area"].text();
    }
  }
  if (key == RouteKey("", sip::sos_urn))
    return tl::make_unexpected(
        "this route takes every call that no other does; `sosctl route add` changes it");
  std::erase_if(routing.find("routes")->items(),
                [&](const Value& each) { return key_of_route(each) == key; });
  return {};
}

std::set<std::string> remove_routes(Value& routing, const Value& routes) {
  std::set<RouteKey> keys;
  for (const Value& route : routes.items()) keys.insert(key_of_route(route));
  std::set<std::string> pools;
  std::erase_if(routing.find("routes")->items(), [&](const Value& route) {
    if (!keys.contains(key_of_route(route))) return false;
    pools.insert(route["pool"].text());
    return true;
  });
  return pools;
}

std::string pool_name_for(const std::string& uri) {
  std::string name = uri.starts_with("sip:") ? uri.substr(4) : uri;
  if (name.size() <= config::longest_name) return name;
  return fmt::format("{:.55}-{:08x}", name, tables::checksum_of(uri) & 0xFFFFFFFF);
}

system::Result<std::vector<std::string>> route_areas(Value& routing, const Value& psaps) {
  if (psaps.items().empty()) return std::vector<std::string>();
  AreaRouter router(routing);
  for (const Value& psap : psaps.items()) {
    if (auto added = router.add(psap); !added) return tl::make_unexpected(added.error());
  }
  remove_unused_imported_pools(routing, router.left_pools());
  return router.warnings();
}

void remove_unused_imported_pools(Value& routing, std::set<std::string> names) {
  for (const Value& route : routing["routes"].items()) {
    for (const char* key : {"pool", "fallback_pool", "via"}) names.erase(route[key].text());
  }
  std::erase_if(routing.find("pools")->items(), [&](const Value& pool) {
    const std::vector<Value>& members = pool["members"].items();
    return names.contains(pool.key()) && members.size() == 1 &&
           pool.key() == pool_name_for(members[0]["uri"].text());
  });
}

}  // namespace sos::control
