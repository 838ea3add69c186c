#include <map>
#include <set>

#include "parsers/config/routing_sections.h"
#include "parsers/sip/service_urn.h"
#include "parsers/sip/uri.h"

namespace sos::config {
namespace {

// Finds the pools, areas or LoST servers that routes name.
class Directory {
 public:
  template <class Named>
  Directory(std::string kind, const Named& all) : kind_(std::move(kind)) {
    for (const auto& each : all) {
      positions_.emplace(each.name, names_.size());
      names_.push_back(each.name);
    }
  }

  std::optional<size_t> read(const Field& field) const {
    const auto name = field.text("the name of " + std::string(kind_ == "area" ? "an " : "a ") + kind_);
    if (!name) return std::nullopt;
    if (const auto found = positions_.find(*name); found != positions_.end()) return found->second;
    field.fail("there is no " + kind_ + " \"" + *name + "\"" + suggest(*name, names_));
    return std::nullopt;
  }

 private:
  std::string kind_;
  std::vector<std::string> names_;
  std::map<std::string, size_t> positions_;
};

std::optional<std::string> parse_request_uri(std::string_view text) {
  const auto uri = sip::parse_uri(text);
  const bool plain = text.size() <= 255 &&
                     text::all_of(text, [](char c) { return c > ' ' && c < 0x7F && c != '<' && c != '>'; });
  sip::Normalised number;
  return plain && uri && sip::dialled_number(*uri, number) ? std::optional<std::string>(text) : std::nullopt;
}

// A route that asks an LRF or a LoST server keeps its fallback in `pool`.
void read_pools_of(const Field::Lookup& key, const Routing& routing, const Directory& pools, Route& route) {
  const auto is = [&](std::optional<size_t> pool, Pool::Kind kind) {
    return pool && routing.pools[*pool].kind == kind;
  };
  if (!key("lost").present()) key("pool").required("a pool's name");
  if (key("lost").present() && key("pool").present())
    key("pool").fail(R"(a route has either "pool" or "lost")");

  std::optional<size_t> pool = pools.read(key("pool"));
  route.fallback_pool = pools.read(key("fallback_pool"));
  route.via = pools.read(key("via"));
  if (pool && route.via == pool) key("via").fail("expected a pool of IBCFs, not the route's own pool");
  if (is(route.fallback_pool, Pool::Kind::lrf))
    key("fallback_pool").fail("expected a pool that takes calls, not LRFs");
  if (is(pool, Pool::Kind::lrf) || key("lost").present()) {
    if (!key("fallback_pool").present())
      key("fallback_pool").expected("the pool for calls whose lookup fails");
    route.lrf = std::exchange(pool, std::exchange(route.fallback_pool, std::nullopt));
  }
  route.pool = pool.value_or(0);

  constexpr std::string_view number = R"(the PSAP's number in the PSTN, such as "tel:+4915550100112")";
  route.request_uri = key("request_uri").parsed(number, parse_request_uri).value_or("");
  const bool has_bgcf = is(pool, Pool::Kind::bgcf) || is(route.fallback_pool, Pool::Kind::bgcf);
  if (has_bgcf && !key("request_uri").present()) key("request_uri").expected(number);
  if (pool && !has_bgcf && key("request_uri").present())
    key("request_uri").fail(R"(this is only for a route to a pool of the kind "bgcf")");
}

}  // namespace

void read_routes(const Field::Lookup& top, const RoutingChecks& checks, Routing& routing) {
  const Directory pools("pool", routing.pools);
  const Field field = top("routes").required("which pool takes which service");
  if (checks.routes_of != nullptr) {
    if (!routing.has_names_of(*checks.routes_of)) return field.fail("they must be read again");
    routing.routes = checks.routes_of->routes;
    routing.ordinary_pool = pools.read(top("ordinary_pool"));
    return;
  }
  const Directory areas("area", routing.areas);
  const Directory servers("LoST server", routing.lost.servers);

  std::set<std::pair<std::string, std::string>> seen;
  for (const Field& element : field.elements()) {
    element.object([&](const Field::Lookup& key) {
      Route route;
      route.service = read_service(key("service").required("a service URN")).value_or("");
      route.area = areas.read(key("area"));
      route.lost = servers.read(key("lost"));
      read_pools_of(key, routing, pools, route);
      const bool area_is_wrong = key("area").present() && !route.area;
      if (!route.service.empty() && !area_is_wrong &&
          !seen.emplace(route.service, route.area ? routing.areas[*route.area].name : "").second)
        key("service").fail(route.area ? "this service already has a route for this area"
                                       : "this service already has a route");
      routing.routes.push_back(route);
    });
  }
  if (!routing.routes.empty() && !seen.contains({std::string(sip::sos_urn), ""}))
    field.fail(
        R"(expected a route for every emergency call, with no area: {"service": "urn:service:sos", "pool": ...})");
  routing.ordinary_pool = pools.read(top("ordinary_pool"));
}

}  // namespace sos::config
