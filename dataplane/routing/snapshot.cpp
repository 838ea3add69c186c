#include "dataplane/routing/snapshot.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "parsers/sip/service_urn.h"

namespace sos::routing {
namespace {

NameQuery query_of(const config::Member& member) {
  return {member.host, member.port, member.transport.value_or(Transport::udp)};
}

std::vector<NameTarget> targets_of(const config::Member& member, const Names& names) {
  const NameQuery query = query_of(member);
  if (const auto address = inet::Address::parse(member.host)) {
    return {{{*address, member.port != 0 ? member.port : inet::default_port(query.transport)}}};
  }
  const auto found = names.find(query.key().view());
  return found != names.end() ? found->second : std::vector<NameTarget>{};
}

uint64_t member_id(std::string_view uri, const inet::Endpoint& endpoint) {
  uint64_t id = endpoint.hash();
  for (const char c : uri) id = inet::mix(id + static_cast<unsigned char>(c));
  return id;
}

bool is_only_behind_borders(const config::Routing& config, size_t pool) {
  const auto reaches_directly = [&](const config::Route& route) {
    return route.via ? route.via == pool : route.pool == pool || route.fallback_pool == pool;
  };
  const auto lists_it = [&](const config::Route& route) {
    return route.pool == pool || route.fallback_pool == pool;
  };
  return config.ordinary_pool != pool && std::any_of(config.routes.begin(), config.routes.end(), lists_it) &&
         std::none_of(config.routes.begin(), config.routes.end(), reaches_directly);
}

}  // namespace

tl::expected<config::Routing, config::Errors> check_routing(std::string_view file,
                                                            const Listeners* listeners) {
  config::RoutingChecks checks{.pattern = Matcher::check};
  auto config = config::parse_routing(file, checks);
  if (listeners == nullptr) return config;

  // The routes say which members need a listener. So read again, now able to name each one's line.
  std::set<std::string> exempt;
  for (size_t pool = 0; config && pool < config->pools.size(); ++pool) {
    if (!is_only_behind_borders(*config, pool)) continue;
    for (const config::Member& member : config->pools[pool].members) exempt.insert(member.uri);
  }
  if (!config && file.find("\"via\"") != std::string_view::npos) return config;
  checks.member = [&](const config::Member& member) -> std::optional<std::string> {
    const Transport transport = query_of(member).transport;
    const std::vector<NameTarget> targets = targets_of(member, {});
    if (targets.empty() || exempt.contains(member.uri)) return std::nullopt;
    const inet::Endpoint& endpoint = targets.front().endpoint;
    if (listeners->is_ours(sip::parse_uri(member.uri).value_or(sip::Uri{})))
      return "this is the router's own address";
    if (listeners->toward(Side::core, endpoint, transport)) return std::nullopt;
    return fmt::format("node.json has no core listener for {} over IPv{}", name(transport),
                       endpoint.address.is_v4() ? 4 : 6);
  };
  return config::parse_routing(file, checks);
}

std::vector<std::string> member_names(const config::Routing& config) {
  std::vector<std::string> keys;
  for (const config::Pool& pool : config.pools) {
    for (const config::Member& member : pool.members) {
      if (!inet::Address::parse(member.host)) keys.emplace_back(query_of(member).key().view());
    }
  }
  return keys;
}

tl::expected<std::shared_ptr<const Snapshot>, std::string> Snapshot::build(Inputs inputs) {
  auto lists =
      Lists::build(inputs.config->lists, inputs.readers,
                   inputs.previous != nullptr ? &inputs.previous->lists_ : nullptr, inputs.cached_matcher);
  if (!lists) return tl::make_unexpected(lists.error());
  auto snapshot = std::make_shared<Snapshot>();
  snapshot->config_ = inputs.config;
  snapshot->names_ = std::move(inputs.names);
  snapshot->lists_ = std::move(*lists);
  snapshot->pins_ = std::vector<Pins>(inputs.readers);
  snapshot->build_pools(inputs);
  snapshot->build_routes();
  return snapshot;
}

void Snapshot::build_pools(const Inputs& inputs) {
  std::map<uint64_t, std::shared_ptr<MemberState>> states;
  if (inputs.previous != nullptr) {
    for (const Pool& pool : inputs.previous->pools_) {
      for (const Member& member : pool.members) states[member.id] = member.state;
    }
  }
  pools_.resize(config_->pools.size());
  for (size_t i = 0; i < pools_.size(); ++i) {
    Pool& pool = pools_[i];
    pool.config = &config_->pools[i];
    const bool behind_borders = is_only_behind_borders(*config_, i);
    for (const config::Member& configured : pool.config->members) {
      std::vector<NameTarget> targets = targets_of(configured, names_);
      if (targets.empty() && behind_borders) targets.emplace_back();  // the IBCF resolves the name
      for (const NameTarget& target : targets) {
        const auto flow =
            inputs.listeners.toward(Side::core, target.endpoint, query_of(configured).transport);
        if (!flow && !behind_borders) continue;
        double level_weight = 0;  // the targets of one SRV priority share the member's weight
        for (const NameTarget& peer : targets)
          level_weight += peer.priority == target.priority ? peer.weight : 0;
        const bool loose = sip::parse_uri(configured.uri).value_or(sip::Uri{}).has("lr");
        Member member{.config = &configured,
                      .pool = &pool,
                      .flow = flow.value_or(Flow{target.endpoint}),
                      .direct = flow && target.endpoint.port != 0,
                      .route = "<" + configured.uri + (loose ? ">" : ";lr>"),
                      .id = member_id(configured.uri, target.endpoint),
                      .priority = configured.priority << 16 |
                                  static_cast<uint32_t>(target.priority - targets.front().priority),
                      .weight = configured.weight * (target.weight / level_weight)};
        std::shared_ptr<MemberState>& state = states[member.id];
        if (!state) state = std::make_shared<MemberState>();
        member.state = state;
        pool.members.push_back(std::move(member));
        pool.equal_weights = pool.equal_weights && pool.members.back().weight == pool.members.front().weight;
      }
    }
  }
}

void Snapshot::build_routes() {
  const auto pool_at = [&](std::optional<size_t> index) { return index ? &pools_[*index] : nullptr; };
  std::set<const MemberState*> probed;
  const auto probe = [&](const Pool* pool, const Pool* via) {
    if (pool == nullptr) return;
    for (const Member& member : pool->members) {
      if ((member.direct || via != nullptr) && probed.insert(member.state.get()).second)
        probe_targets_.push_back({&member, via});
    }
  };
  for (const config::Route& configured : config_->routes) {
    const Route route{configured.service, &pools_[configured.pool], pool_at(configured.fallback_pool),
                      pool_at(configured.via)};
    routes_.push_back(route);
    probe(route.via, nullptr);
    probe(route.pool, route.via);
    probe(route.fallback, route.via);
  }
  for (const Pool& pool : pools_) probe(&pool, nullptr);
  std::sort(routes_.begin(), routes_.end(),
            [](const Route& a, const Route& b) { return a.service.size() > b.service.size(); });
}

const Route* Snapshot::route_for(std::string_view service) const {
  for (const Route& route : routes_) {
    if (sip::is_under(service, route.service)) return &route;
  }
  return nullptr;
}

const std::vector<NameTarget>* Snapshot::resolve(std::string_view key) const {
  const auto found = names_.find(key);
  return found != names_.end() ? &found->second : nullptr;
}

std::string_view Snapshot::name_of(const inet::Endpoint& endpoint) const {
  for (const auto& [key, targets] : names_) {
    const auto query = NameQuery::from_key(key);
    const auto is_it = [&](const NameTarget& target) { return target.endpoint == endpoint; };
    if (query && query->transport == Transport::tls && std::any_of(targets.begin(), targets.end(), is_it))
      return query->host;
  }
  return "";
}

const Member* Snapshot::member_at(const inet::Endpoint& endpoint) const {
  for (const ProbeTarget& target : probe_targets_) {
    if (target.via == nullptr && target.member->flow.remote == endpoint) return target.member;
  }
  return nullptr;
}

bool Snapshot::is_pinned() const {
  return std::any_of(pins_.begin(), pins_.end(),
                     [](const Pins& pins) { return pins.count.load(std::memory_order_acquire) != 0; });
}

}  // namespace sos::routing
