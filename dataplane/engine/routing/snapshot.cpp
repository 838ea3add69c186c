#include "dataplane/engine/routing/snapshot.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include <numeric>
#include "parsers/sip/service_urn.h"

namespace sos::routing {
namespace {

NameQuery query_of(const config::Member& member) { return NameQuery::of(sip::read_uri(member.uri)); }

std::vector<NameTarget> targets_of(const config::Member& member, const Names& names) {
  const NameQuery query = query_of(member);
  if (const auto address = inet::Address::parse(member.host)) {
    return {{.endpoint = {*address, member.port != 0 ? member.port : inet::default_port(query.transport)},
             .transport = query.transport}};
  }
  const auto found = names.find(query.key().view());
  return found != names.end() ? found->second : std::vector<NameTarget>{};
}

// With the transport, and without.
std::array<uint64_t, 2> keys_of(const inet::Endpoint& endpoint, Transport transport) {
  const uint64_t hash = endpoint.hash();
  return {hash + 1 + static_cast<uint64_t>(transport), hash};
}

// A name may lead to one endpoint by several transports. Only for the later ones does the transport count.
uint64_t member_id(std::string_view uri, const NameTarget& target, const std::vector<NameTarget>& all) {
  const bool is_first = &*std::ranges::find(all, target.endpoint, &NameTarget::endpoint) == &target;
  uint64_t id = keys_of(target.endpoint, target.transport)[is_first ? 1 : 0];
  for (const char c : uri) id = inet::mix(id + static_cast<unsigned char>(c));
  return id;
}

// For each pool, whether all its calls pass an IBCF, so that no listener need reach its members.
std::vector<bool> only_behind_ibcf(const config::Routing& config) {
  std::vector<bool> behind(config.pools.size());
  for (const bool through_ibcf : {true, false}) {
    for (const config::Route& route : config.routes) {
      if (route.via.has_value() == through_ibcf)
        behind[route.pool] = behind[route.fallback_pool.value_or(route.pool)] = through_ibcf;
      for (const auto direct : {route.via, route.lrf, config.ordinary_pool}) {
        if (direct && !through_ibcf) behind[*direct] = false;
      }
    }
  }
  return behind;
}

tl::expected<config::Routing, config::Errors> check_text(std::string_view file, const Listeners* listeners,
                                                         config::RoutingChecks checks) {
  checks.pattern = Matcher::check;
  if (listeners == nullptr) return config::parse_routing(file, checks);

  std::set<std::string> exempt;
  size_t unreachable = 0;
  checks.member = [&](const config::Member& member) -> std::optional<std::string> {
    const Transport transport = query_of(member).transport;
    const std::vector<NameTarget> targets = targets_of(member, {});
    if (targets.empty() || exempt.contains(member.uri)) return std::nullopt;
    const inet::Endpoint& endpoint = targets.front().endpoint;
    if (listeners->is_ours(sip::read_uri(member.uri))) return "this is the router's own address";
    if (listeners->toward(Side::core, endpoint, transport)) return std::nullopt;
    ++unreachable;
    return fmt::format("node.json has no core listener for {} over IPv{}", name(transport),
                       endpoint.address.is_v4() ? 4 : 6);
  };
  auto config = config::parse_routing(file, checks);
  if (config && config->role == config::Role::pcscf && !listeners->has(Side::access))
    return tl::make_unexpected(
        config::Errors{{1, "role", "node.json has no access listener, which a P-CSCF needs"}});
  if (unreachable == 0) return config;

  // Only the routes say which members need a listener. So read those first, and then all again.
  auto unchecked = config::parse_routing(file, {checks.pattern, {}, checks.areas, checks.routes_of});
  if (!unchecked) return unchecked;
  const std::vector<bool> behind_ibcf = only_behind_ibcf(*unchecked);
  for (size_t pool = 0; pool < behind_ibcf.size(); ++pool) {
    if (!behind_ibcf[pool]) continue;
    for (const config::Member& member : unchecked->pools[pool].members) exempt.insert(member.uri);
  }
  return config::parse_routing(file, checks);
}

}  // namespace

tl::expected<config::Routing, config::Errors> check_routing(std::string_view file,
                                                            const Listeners* listeners) {
  return check_text(file, listeners, {});
}

tl::expected<config::Routing, config::Errors> check_routing(const config::RoutingFile& file,
                                                            const Listeners* listeners,
                                                            const config::Routing* earlier) {
  using File = config::RoutingFile;
  const std::string areas_digest = file.digest(File::areas), routes_digest = file.digest(File::routes);
  if (areas_digest.empty() && routes_digest.empty()) return check_text(file.outline, listeners, {});
  std::optional<config::AreaList> areas;
  if (!areas_digest.empty() && earlier != nullptr && earlier->areas_digest == areas_digest) {
    areas = earlier->areas;
  } else if (!areas_digest.empty()) {
    if (auto parsed = config::parse_areas(file.parts[File::areas]->text)) areas = std::move(*parsed);
  }
  const config::AreaList* known_areas = areas ? &*areas : nullptr;
  tl::expected<config::Routing, config::Errors> config = tl::make_unexpected(config::Errors{});
  if (!routes_digest.empty() && earlier != nullptr && earlier->routes_digest == routes_digest)
    config = check_text(file.outline, listeners, {.areas = known_areas, .routes_of = earlier});
  if (!config) config = check_text(file.with(File::routes), listeners, {.areas = known_areas});
  // An error must have its line in the whole file.
  if (!config && !areas_digest.empty()) config = check_text(file.whole(), listeners, {});
  if (config) std::tie(config->areas_digest, config->routes_digest) = std::tie(areas_digest, routes_digest);
  return config;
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
  snapshot->build_probe_targets(inputs.previous);
  snapshot->build_numbers();
  const bool same_areas =
      inputs.previous != nullptr && inputs.previous->config_->areas == inputs.config->areas;
  snapshot->build_countries(same_areas ? inputs.previous : nullptr);
  snapshot->ecscf_ = inputs.config->role == config::Role::ecscf;
  snapshot->areas_ = same_areas ? inputs.previous->areas_ : std::make_shared<AreaIndex>(inputs.config->areas);
  return snapshot;
}

void Snapshot::build_pools(const Inputs& inputs) {
  std::map<uint64_t, std::shared_ptr<MemberState>> states;
  if (inputs.previous != nullptr) {
    for (const Pool& pool : inputs.previous->pools_) {
      for (const Member& member : pool.members) states[member.id] = member.state;
    }
  }
  const std::vector<bool> only_behind = only_behind_ibcf(*config_);
  pools_.resize(config_->pools.size());
  for (size_t i = 0; i < pools_.size(); ++i) {
    Pool& pool = pools_[i];
    pool.config = &config_->pools[i];
    const bool behind_ibcf = only_behind[i];
    if (pool.config->kind == config::Pool::Kind::bgcf && bgcf_pool_ == nullptr) bgcf_pool_ = &pool;
    for (const config::Member& configured : pool.config->members) {
      std::vector<NameTarget> targets = targets_of(configured, names_);
      if (targets.empty() && behind_ibcf) targets.emplace_back();  // the IBCF resolves the name
      for (const NameTarget& target : targets) {
        const auto flow = inputs.listeners.toward(Side::core, target.endpoint, target.transport);
        if (!flow && !behind_ibcf) continue;
        double level_weight = 0;  // the targets of one SRV priority share the member's weight
        for (const NameTarget& peer : targets)
          level_weight += peer.priority == target.priority ? peer.weight : 0;
        const bool loose = sip::read_uri(configured.uri).has("lr");
        Member member{.config = &configured,
                      .pool = &pool,
                      .flow = flow.value_or(Flow{target.endpoint}),
                      .direct = flow && target.endpoint.port != 0,
                      .route = "<" + configured.uri + (loose ? ">" : ";lr>"),
                      .id = member_id(configured.uri, target, targets),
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
  // The caller has yet to make the call, and so is not kept waiting for longer.
  static constexpr config::Timers registration_timers{.give_up = std::chrono::seconds(4),
                                                      .setup = std::chrono::seconds(4)};
  registration_route_ = {.pool = ordinary_pool(), .timers = &registration_timers};
  first_routes_.resize(config_->areas.size() + 2);
  for (const config::Route& route : config_->routes) {
    routes_.push_back({*services_.insert(route.service).first, &pools_[route.pool],
                       pool_at(route.fallback_pool), pool_at(route.via), pool_at(route.lrf),
                       route.lost ? config_->lost.servers[*route.lost].name : std::string_view(),
                       route.request_uri, route.area});
  }
  add_test_routes();
  for (const Route& route : routes_) ++first_routes_[route.area ? *route.area + 2 : 1];
  std::partial_sum(first_routes_.begin(), first_routes_.end(), first_routes_.begin());
  std::stable_sort(routes_.begin(), routes_.end(), [](const Route& a, const Route& b) {
    return std::pair(a.area, b.service.size()) < std::pair(b.area, a.service.size());
  });
}

// They come last, so a route that names the same test service wins. A lookup may lead to any PSAP, and so
// gets no test call this way.
void Snapshot::add_test_routes() {
  for (size_t i = 0, count = routes_.size(); i < count; ++i) {
    Route route = routes_[i];
    if (!route.pool->config->test_calls || route.lrf != nullptr || !route.lost.empty() ||
        !sip::is_under(route.service, sip::sos_urn))
      continue;
    route.service =
        *services_.insert("urn:service:test.sos" + std::string(route.service.substr(sip::sos_urn.size())))
             .first;
    if (route.fallback != nullptr && !route.fallback->config->test_calls) route.fallback = nullptr;
    routes_.push_back(route);
  }
}

void Snapshot::build_probe_targets(const Snapshot* previous) {
  const auto add_path = [&](ProbeTarget& target, const Member* ibcf, const Member& hop) {
    if (!hop.direct || target.path_through(ibcf) != nullptr) return;
    const ProbeTarget* earlier =
        previous != nullptr ? previous->probe_target(target.member->probe_id()) : nullptr;
    const ProbeTarget::Path* known = earlier != nullptr ? earlier->path_through(ibcf) : nullptr;
    target.paths.push_back({ibcf, hop.flow, known != nullptr ? known->state : std::make_shared<PathState>()});
  };
  std::set<std::pair<const Pool*, const Pool*>> seen;
  std::set<const Pool*> routed;
  const auto probe = [&](const Pool* pool, const Pool* via) {
    if (pool == nullptr || !seen.emplace(pool, via).second) return;
    routed.insert(pool);
    for (const Member& member : pool->members) {
      ProbeTarget* target = add_probe_target(member, via);
      if (target == nullptr) continue;
      if (via == nullptr) add_path(*target, nullptr, member);
      for (size_t i = 0; via != nullptr && i < via->members.size(); ++i)
        add_path(*target, &via->members[i], via->members[i]);
    }
  };
  for (const Route& route : routes_) {
    probe(route.via, nullptr);
    probe(route.pool, route.via);
    probe(route.fallback, route.via);
  }
  for (const Pool& pool : pools_) {
    if (!routed.contains(&pool)) probe(&pool, nullptr);
  }
  // A lookup may name a number, which goes to a BGCF.
  for (const Route& route : routes_) {
    if (route.lrf != nullptr || !route.lost.empty()) probe(bgcf_pool_, route.via);
  }
}

Snapshot::ProbeTarget* Snapshot::add_probe_target(const Member& member, const Pool* via) {
  if (!member.direct && via == nullptr) return nullptr;
  const auto [place, is_new] = targets_by_id_.emplace(member.probe_id(), probe_targets_.size());
  if (!is_new) return &probe_targets_[place->second];
  if (via == nullptr) {
    for (const uint64_t key : keys_of(member.flow.remote, member.flow.transport))
      targets_by_endpoint_.emplace(key, probe_targets_.size());
  }
  return &probe_targets_.emplace_back(ProbeTarget{&member, via});
}

void Snapshot::build_numbers() {
  std::set<std::string_view> services;
  for (const config::List& list : config_->lists) {
    for (const config::Entry& entry : list.entries) {
      const bool is_plain =
          entry.kind == config::Entry::Kind::number && text::all_of(entry.value, text::is_digit);
      if (list.name == config::local_list && is_plain && services.insert(entry.service).second)
        numbers_.push_back(&entry);
    }
  }
  std::stable_sort(numbers_.begin(), numbers_.end(), [](const config::Entry* a, const config::Entry* b) {
    return a->service.size() > b->service.size();
  });
}

void Snapshot::build_countries(const Snapshot* with_same_areas) {
  for (size_t mcc = 0; mcc < countries_.size(); ++mcc)
    countries_[mcc] = sip::is_assigned_country(static_cast<uint16_t>(mcc));
  for (const sip::NetworkCode& network : config_->networks) countries_.set(network.mcc);
  for (const config::List& list : config_->lists) {
    for (const sip::NetworkCode& network : list.networks) countries_.set(network.mcc);
  }
  if (with_same_areas != nullptr) {
    countries_of_areas_ = with_same_areas->countries_of_areas_;
  } else {
    for (const config::Area& area : config_->areas) {
      for (const auto& prefix : area.cells) countries_of_areas_.set(prefix.cell.network.mcc);
    }
  }
  countries_ |= countries_of_areas_;
}

std::optional<sip::Cell> Snapshot::serving_cell(const sip::Message& request, bool trusted) const {
  const auto cell = sip::serving_cell(request, trusted);
  return cell && countries_[cell->network.mcc] ? cell : std::nullopt;
}

std::string_view Snapshot::number_for(std::string_view service) const {
  for (const config::Entry* entry : numbers_) {
    if (sip::is_under(service, entry->service)) return entry->value;
  }
  return "112";
}

const Route* Snapshot::route_for(std::string_view service, std::optional<AreaNumber> area) const {
  const size_t group = area ? *area + 1 : 0;
  for (size_t at = first_routes_[group]; at < first_routes_[group + 1]; ++at) {
    if (sip::is_under(service, routes_[at].service)) return &routes_[at];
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
    const auto is_it = [&](const NameTarget& target) {
      return target.endpoint == endpoint && target.transport == Transport::tls;
    };
    if (query && std::any_of(targets.begin(), targets.end(), is_it)) return query->host;
  }
  return "";
}

const Member* Snapshot::member_at(const inet::Endpoint& endpoint, Transport transport) const {
  for (const uint64_t key : keys_of(endpoint, transport)) {
    const auto found = targets_by_endpoint_.find(key);
    const Member* member =
        found != targets_by_endpoint_.end() ? probe_targets_[found->second].member : nullptr;
    if (member != nullptr && member->flow.remote == endpoint) return member;
  }
  return nullptr;
}

const Snapshot::ProbeTarget* Snapshot::probe_target(uint32_t id) const {
  const auto found = targets_by_id_.find(id);
  return found != targets_by_id_.end() ? &probe_targets_[found->second] : nullptr;
}

const Snapshot::ProbeTarget::Path* Snapshot::ProbeTarget::path_through(const Member* ibcf) const {
  const auto found = std::ranges::find_if(paths, [&](const Path& path) { return are_same(path.ibcf, ibcf); });
  return found != paths.end() ? &*found : nullptr;
}

PathState* Snapshot::path_state(const Member& member, const Member* ibcf) const {
  const ProbeTarget* target = probe_target(member.probe_id());
  const ProbeTarget::Path* path = target != nullptr ? target->path_through(ibcf) : nullptr;
  return path != nullptr ? path->state.get() : nullptr;
}

bool Snapshot::is_pinned() const {
  return std::any_of(pins_.begin(), pins_.end(),
                     [](const Pins& pins) { return pins.count.load(std::memory_order_acquire) != 0; });
}

}  // namespace sos::routing
