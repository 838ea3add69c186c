#include "control/offline/offline_engine.h"
#include "dataplane/engine/ecscf/location_report.h"

#include <fmt/core.h>

namespace sos::offline {
namespace {

using json::Value;

// Resolves every name to a documentation address, without asking DNS.
routing::Names placeholders(const std::vector<std::string>& keys) {
  routing::Names names;
  for (const std::string& key : keys) {
    const routing::NameQuery query = routing::NameQuery::from_key(key).value_or(routing::NameQuery{});
    const inet::Address address = inet::Address::parse("203.0.113.1").value_or(inet::Address{});
    names[key] = {{.endpoint = {address, query.port != 0 ? query.port : inet::default_port(query.transport)},
                   .transport = query.transport}};
  }
  return names;
}

Value locations_in(std::string_view message, const engine::Decision& decision,
                   const routing::Snapshot& snapshot) {
  sip::Message request;
  request.parse(message);
  const routing::Route* route = decision.forwarding.route;
  json::Writer out;
  out.open_object();
  ecscf::write_locations({.located = decision.forwarding.own.located,
                          .area = route != nullptr ? snapshot.area_name(*route) : ""},
                         request, "", out);
  out.close_object();
  return json::parse(out.view()).value_or(Value())["locations"];
}

Value describe(const engine::Decision& decision, const routing::Snapshot& snapshot) {
  using Verdict = decltype(decision.verdict);
  Value result = Value::object({{"verdict", name(decision.verdict)}});
  const bool decided = decision.verdict != Verdict::malformed;
  if (decided && !decision.service.empty()) result.set("service", decision.service);
  if (decided && decision.list != nullptr) result.set("list", decision.list->name);
  const routing::Route* route = decision.forwards() ? decision.forwarding.route : nullptr;
  if (route != nullptr && route->area) result.set("area", snapshot.area_name(*route));
  if (route != nullptr && !route->lost.empty()) result.set("lost", route->lost);
  if (decision.pool != nullptr && decision.forwards()) result.set("pool", decision.pool->config->name);
  if (route != nullptr && route->fallback != nullptr)
    result.set("fallback_pool", route->fallback->config->name);
  if (route != nullptr && route->via != nullptr) result.set("via", route->via->config->name);
  if (decision.reply.status != 0) result.set("status", decision.reply.status);
  if (decision.forwards() && decision.verdict != Verdict::response)
    result.set("priority", bool{decision.forwarding.own.marks.emergency});
  Value reasons = Value::array();
  std::string why;
  for (const char* reason : decision.why) why += (why.empty() ? "" : "; ") + reasons.push(reason).text();
  result.set("why", why);
  result.set("reasons", reasons);
  return result;
}

}  // namespace

OfflineEngine::OfflineEngine(const config::Routing& routing, std::vector<config::Listener> listeners,
                             uint32_t registrations)
    : config_(std::make_shared<config::Routing>(routing)),
      listeners_(std::move(listeners)),
      names_(routing::member_names(routing)),
      engine_(std::make_unique<engine::Engine>(
          engine::Settings{
              .listeners = listeners_, .tables = {2, 1, registrations, 64}, .keeps_state = false},
          static_cast<output::Sink&>(*this), counters_)) {
  for (config::Pool& pool : config_->pools)
    pool.timers.probe_interval = std::chrono::hours(1000000);  // no probes, so no member goes down
  registering_config_ = config_;
  if (routing.role == config::Role::ecscf) return;  // an E-CSCF handles no REGISTER
  registering_config_ = std::make_shared<config::Routing>(*config_);
  registering_config_->ordinary_pool =
      routing.ordinary_pool.value_or(routing.routes.front().via.value_or(routing.routes.front().pool));
}

system::Result<std::unique_ptr<OfflineEngine>> OfflineEngine::make(const config::Routing& routing,
                                                                   std::vector<config::Listener> listeners,
                                                                   uint32_t registrations,
                                                                   const OfflineEngine* lender) {
  auto engine = std::make_unique<OfflineEngine>(routing, std::move(listeners), registrations);
  if (lender != nullptr) engine->snapshot_ = lender->snapshot_;
  return engine->build_snapshots().map([&] { return std::move(engine); });
}

system::Result<> OfflineEngine::build_snapshots() {
  const auto build = [&](const auto& config) {
    return routing::Snapshot::build({config, listeners_, 1, placeholders(names_), snapshot_.get()});
  };
  auto snapshot = build(config_);
  if (!snapshot) return tl::make_unexpected(snapshot.error());
  snapshot_ = *snapshot;
  registering_ = build(registering_config_).value_or(snapshot_);
  engine_->use(snapshot_.get());
  return {};
}

std::optional<Flow> OfflineEngine::flow_from(const inet::Endpoint& phone, inet::Transport transport) const {
  for (const auto each : {transport, inet::Transport::udp, inet::Transport::tcp, inet::Transport::tls}) {
    if (const auto flow = listeners_.toward(Side::access, phone, each)) return flow;
  }
  return config_->role == config::Role::ecscf ? listeners_.toward(Side::core, phone, transport)
                                              : std::nullopt;
}

void OfflineEngine::set_time(TimePoint now) {
  now_ = std::max(now_, now);
  while (engine_->next_deadline() <= now_) engine_->on_timer(now_);
}

Value OfflineEngine::process(std::string_view message, const Flow& from) {
  sent_.clear();
  engine::Decision decision;
  engine_->receive(message, from, now_, decision);
  Value result = describe(decision, *snapshot_);
  if (decision.forwarding.own.located.source != output::Located::Source::not_sought)
    result.set("locations", locations_in(message, decision, *snapshot_));
  if (!sent_.empty()) {
    result.set("next_hop", sent_.front().flow.to_string());
    result.set("message", sent_.front().bytes);
  }
  return result;
}

std::optional<OfflineEngine::Sent> OfflineEngine::forward_register(std::string_view request,
                                                                   const Flow& from) {
  sent_.clear();
  engine_->use(registering_.get());
  engine_->receive(request, from, now_);
  engine_->use(snapshot_.get());
  return !sent_.empty() && sent_.front().bytes.starts_with("REGISTER") ? std::optional(sent_.front())
                                                                       : std::nullopt;
}

void OfflineEngine::answer_register(const Sent& forwarded, std::string_view response) {
  sip::Message request;
  request.parse(forwarded.bytes);
  const size_t headers = text::find_any<'\n'>(response) + 1;
  const size_t known = names_.size();
  engine_->receive(fmt::format("{}Via: {}\r\n{}", response.substr(0, headers),
                               request.first(sip::HeaderId::via), text::from(response, headers)),
                   forwarded.flow, now_);
  if (names_.size() > known) (void)build_snapshots();  // the Service-Route has a new name
}

}  // namespace sos::offline
