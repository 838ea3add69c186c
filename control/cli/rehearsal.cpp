#include "control/cli/rehearsal.h"

#include <fmt/core.h>

namespace sos::cli {
namespace {

using json::Value;
using routing::Flow;
using routing::Side;
using sip::HeaderId;

constexpr routing::TimePoint now{std::chrono::hours(1)};

inet::Address address(std::string_view text) { return inet::Address::parse(text).value_or(inet::Address{}); }

class Transcript : public proxy::Sink {
 public:
  std::vector<std::pair<Flow, std::string>> sent;
  std::vector<std::string> wanted_names;

  void send(const proxy::Outgoing& message) override { sent.emplace_back(message.flow, message.bytes); }
  void hand_over(size_t /*worker*/, const Flow& /*flow*/, std::string_view /*bytes*/,
                 bool /*emergency*/) override {}  // there is one worker
  void record(const proxy::Outcome& /*outcome*/) override {}
  void want_name(std::string_view key) override { wanted_names.emplace_back(key); }
};

// No DNS server is asked: each name stands at an address that is reserved for documentation.
routing::Names placeholders(const std::vector<std::string>& keys) {
  routing::Names names;
  for (const std::string& key : keys) {
    const routing::NameQuery query = routing::NameQuery::from_key(key).value_or(routing::NameQuery{});
    names[key] = {
        {{address("203.0.113.1"), query.port != 0 ? query.port : inet::default_port(query.transport)}}};
  }
  return names;
}

class Stage {
 public:
  Stage(config::Routing routing, std::vector<config::Listener> listeners)
      : config_(std::make_shared<config::Routing>(std::move(routing))),
        listeners_(std::move(listeners)),
        engine_(std::make_unique<engine::Engine>(engine::Settings{listeners_, {}, {16, 2, 16}}, transcript_,
                                                 counters_)) {}

  // With a core to register at, even if the config has no ordinary pool.
  system::Result<> use_config(bool for_registering) {
    auto config = std::make_shared<config::Routing>(*config_);
    if (for_registering)
      config->ordinary_pool =
          config->ordinary_pool.value_or(config->routes.front().via.value_or(config->routes.front().pool));
    std::vector<std::string> names = routing::member_names(*config);
    names.insert(names.end(), transcript_.wanted_names.begin(), transcript_.wanted_names.end());
    auto snapshot = routing::Snapshot::build(
        {config, listeners_, 1, placeholders(names), snapshots_.empty() ? nullptr : snapshots_.back().get()});
    if (!snapshot) return tl::make_unexpected(snapshot.error());
    engine_->use(snapshots_.emplace_back(*snapshot).get());
    return {};
  }

  std::optional<Flow> flow_from(const inet::Endpoint& phone) const {
    for (const auto transport : {inet::Transport::udp, inet::Transport::tcp, inet::Transport::tls}) {
      if (const auto flow = listeners_.toward(Side::access, phone, transport)) return flow;
    }
    return std::nullopt;
  }

  void play_registration(const Flow& phone, const Sender& sender, bool sos) {
    const std::string fields = fmt::format(
        "From: <{0}>;tag=1\r\nTo: <{0}>\r\nCall-ID: register-{1}\r\nCSeq: 1 REGISTER\r\nContact: "
        "<sip:{2}{3}>;expires=600\r\n",
        sender.identities.front(), sos, phone.remote.to_string(), sos ? ";sos" : "");
    const std::string via =
        fmt::format("Via: SIP/2.0/UDP {};branch=z9hG4bK-{}\r\n", phone.remote.to_string(), sos);
    transcript_.sent.clear();
    engine_->receive(fmt::format("REGISTER sip:{} SIP/2.0\r\n{}{}\r\n", config_->domain, via, fields), phone,
                     now);
    if (transcript_.sent.empty()) return;
    const auto [core, forwarded] = transcript_.sent.front();
    sip::Message request;
    request.parse(forwarded);
    std::string response = fmt::format("SIP/2.0 200 OK\r\nVia: {}\r\n{}{}Service-Route: <{}>\r\n",
                                       request.first(HeaderId::via), via, fields, sender.service_route);
    for (const std::string& identity : sender.identities)
      response += "P-Associated-URI: <" + identity + ">\r\n";
    engine_->receive(response + "Content-Length: 0\r\n\r\n", core, now);
  }

  Value play(const std::string& message, const Flow& phone) {
    transcript_.sent.clear();
    pcscf::Decision decision;
    engine_->receive(message, phone, now, decision);
    Value result = Value::object({{"verdict", name(decision.verdict)}});
    const bool decided = decision.verdict != pcscf::Verdict::malformed;
    if (decided && !decision.service.empty()) result.set("service", decision.service);
    if (decided && decision.list != nullptr) result.set("list", decision.list->name);
    if (decision.pool != nullptr && decision.forwards()) result.set("pool", decision.pool->config->name);
    if (decision.reply.status != 0) result.set("status", decision.reply.status);
    if (decision.forwards() && decision.verdict != pcscf::Verdict::response)
      result.set("priority", bool{decision.forwarding.stamp.marks.emergency});
    Value reasons = Value::array();
    std::string why;
    for (const char* reason : decision.why) why += (why.empty() ? "" : "; ") + reasons.push(reason).text();
    result.set("why", why);
    result.set("reasons", reasons);
    if (!transcript_.sent.empty()) {
      result.set("next_hop", transcript_.sent.front().first.to_string());
      result.set("message", transcript_.sent.front().second);
    }
    return result;
  }

 private:
  tables::Counters counters_;
  std::shared_ptr<config::Routing> config_;
  routing::Listeners listeners_;
  Transcript transcript_;
  std::vector<std::shared_ptr<const routing::Snapshot>> snapshots_;
  std::unique_ptr<engine::Engine> engine_;
};

}  // namespace

std::vector<config::Listener> example_listeners() {
  constexpr std::array<uint16_t, 3> ports{5060, 5060, 5061};
  return {{Side::access, {address("192.0.2.1"), 24}, ports},
          {Side::access, {address("2001:db8:a::1"), 64}, ports},
          {Side::core, {address("198.51.100.1"), 24}, ports},
          {Side::core, {address("2001:db8:c::1"), 64}, ports}};
}

std::string example_invite(const std::string& target, const Sender& sender, const std::string& domain) {
  std::string uri = target;
  if (target.find(':') == std::string::npos) {
    uri = "tel:";
    for (const char c : target) uri += c == '#' ? "%23" : std::string(c == ' ' ? 0 : 1, c);
    if (!target.starts_with('+')) uri += ";phone-context=" + domain;
  }
  const bool known = !sender.identities.empty();
  const std::string phone = inet::Endpoint{sender.address.value_or(address("192.0.2.7")), 5060}.to_string();
  return fmt::format(
      "INVITE {0} SIP/2.0\r\nVia: SIP/2.0/UDP {1};branch=z9hG4bK-explain;rport\r\nMax-Forwards: 70\r\nFrom: "
      "<{2}>;tag=1\r\nTo: <{0}>\r\n"
      "Call-ID: explain\r\nCSeq: 1 INVITE\r\nContact: <sip:{1}>\r\n{3}Content-Length: 0\r\n\r\n",
      uri, phone, known ? sender.identities.front() : "sip:anonymous@anonymous.invalid",
      known ? "P-Preferred-Identity: <" + sender.identities.front() + ">\r\n" : "");
}

std::string with_cell(const std::string& message, const std::string& cell_id) {
  sip::Message parsed;
  parsed.parse(message);
  std::string_view access =
      cell_id.size() >= 20 ? "3GPP-NR-FDD; utran-cell-id-3gpp" : "3GPP-E-UTRAN-FDD; utran-cell-id-3gpp";
  if (cell_id.size() <= 14) access = "3GPP-GERAN; cgi-3gpp";
  std::string result =
      fmt::format("{}P-Access-Network-Info: {}={}\r\n", parsed.start_line(), access, cell_id);
  auto copied = static_cast<size_t>(parsed.bytes().data() - message.data()) + parsed.start_line().size();
  for (const sip::Header& header : parsed.headers()) {
    if (header.id != HeaderId::p_access_network_info) result += parsed.line(header);
    copied = static_cast<size_t>(parsed.bytes().data() - message.data()) + header.end;
  }
  return result + message.substr(copied);
}

system::Result<Value> rehearse(config::Routing routing, std::vector<config::Listener> listeners,
                               const Sender& sender, const std::string& message) {
  sip::Message parsed;
  parsed.parse(message);
  const sip::Via via = sip::parse_via(parsed.first(HeaderId::via)).value_or(sip::Via{});
  const inet::Address source =
      sender.address.value_or(inet::Address::parse(via.host).value_or(address("192.0.2.7")));
  Stage stage(std::move(routing), std::move(listeners));
  const auto phone = stage.flow_from({source, via.port != 0 ? via.port : uint16_t{5060}});
  if (!phone)
    return tl::make_unexpected("no access listener has the IP family of " + source.to_string() +
                               "; give another --source");

  using Registration = Sender::Registration;
  if (sender.registration != Registration::none) {
    if (auto used = stage.use_config(true); !used) return tl::make_unexpected(used.error());
    if (sender.registration != Registration::emergency) stage.play_registration(*phone, sender, false);
    if (sender.registration != Registration::normal) stage.play_registration(*phone, sender, true);
  }
  if (auto used = stage.use_config(false); !used) return tl::make_unexpected(used.error());
  return stage.play(message, *phone);
}

}  // namespace sos::cli
