#include "tests/harness/router.h"

#include <stdexcept>
#include "dataplane/services/records/call_record.h"
#include "dataplane/services/records/packed_outcome.h"
#include "dataplane/services/records/session_record.h"

namespace sos::test {
namespace {

template <class Maybe>
auto must(Maybe maybe) {
  if (!maybe) throw std::runtime_error("the test's own input is wrong");
  return *maybe;
}

std::string word_of(const Sent& sent) {
  return sent.status() != 0 ? std::to_string(sent.status()) : sent.text.substr(0, sent.text.find(' '));
}

std::string describe(const Sent& sent) {
  const std::string address = sent.flow.remote.address.to_string();
  const bool to_phone = listeners().side(sent.flow) == Side::access;
  return word_of(sent) + ">" + (to_phone ? "phone" : address.substr(address.find_last_of(".:") + 1));
}

}  // namespace

const routing::Listeners& listeners() {
  constexpr std::array<uint16_t, 3> ports{5060, 5060, 5061};
  static const routing::Listeners all(
      {{Side::access, must(inet::Prefix::parse("10.45.0.1/16")), ports, 0, false, config::Ipsec{}},
       {Side::access, must(inet::Prefix::parse("fd45::1/64")), ports},
       {Side::core, must(inet::Prefix::parse("10.60.0.1/24")), ports},
       {Side::core, must(inet::Prefix::parse("fd60::1/64")), ports}});
  return all;
}

Flow flow(const std::string& host, Transport transport) {
  const std::string uri = "sip:" + host;
  const sip::Uri parsed = must(sip::parse_uri(uri));
  const Side side = host.starts_with("10.45.") || host.starts_with("[fd45") ? Side::access : Side::core;
  const inet::Endpoint remote{must(inet::Address::parse(parsed.host)),
                              parsed.port != 0 ? parsed.port : inet::default_port(transport)};
  return must(listeners().toward(side, remote, transport));
}

std::string Output::summary() const {
  std::string words;
  for (const Sent& sent : *this) words += (words.empty() ? "" : " ") + describe(sent);
  return words;
}

std::string Output::timeline() const {
  std::string words;
  for (const Sent& sent : *this)
    words += (words.empty() ? "" : " ") + std::to_string(sent.at.count()) + ":" + describe(sent);
  return words;
}

Output Output::only(const std::string& method_or_status) const {
  Output kept = *this;
  std::erase_if(kept, [&](const Sent& sent) { return word_of(sent) != method_or_status; });
  return kept;
}

std::string routing_with(const std::string& changes) {
  json::Value routing = must(json::parse(contents_of("deploy/examples/routing.json")));
  routing.set("policy", json::Value::object());
  routing.find("pools")->set("ecscf", must(json::parse(R"({"members": [{"uri": "sip:10.60.0.11"},
      {"uri": "sip:10.60.0.12", "priority": 2}, {"uri": "sip:10.60.0.13", "priority": 3}]})")));
  const json::Value wanted = must(json::parse(changes));
  for (const json::Value& change : wanted.items()) {
    if (change.key() == "pools" || change.key() == "lists") {
      for (const json::Value& item : change.items()) routing.find(change.key())->set(item.key(), item);
    } else {
      routing.set(change.key(), change);
    }
  }
  std::erase_if(routing.items(), [](const json::Value& item) { return item.is_null(); });
  return routing.pretty();
}

std::string policy(const std::string& members) { return R"({"policy": {)" + members + "}}"; }

void check_triage(const engine::Engine& engine, std::string_view bytes, const Flow& from,
                  const engine::Decision& decision) {
  // Only the tables can tell that a request without a token belongs to an emergency call.
  const bool by_table = std::ranges::any_of(decision.why, [](std::string_view why) {
    return why.find("no token of ours") != std::string_view::npos;
  });
  if (decision.forwarding.own.marks.emergency && !by_table &&
      engine.triage(bytes, from) != Urgency::emergency)
    throw std::runtime_error("triage missed an emergency request:\n" + std::string(bytes));
}

Router::Router(const std::string& changes, config::Tables tables, size_t workers)
    : tables_(tables), engines_(workers) {
  restart();
  if (changes != no_config) configure(changes);
}

void Router::configure(const std::string& changes, const routing::Names& names) {
  auto config = routing::check_routing(routing_with(changes), &listeners());
  if (!config) throw std::runtime_error(config::describe(config.error(), "routing.json"));
  const routing::Snapshot* previous = snapshots_.empty() ? nullptr : snapshots_.back().get();
  snapshots_.push_back(must(routing::Snapshot::build(
      {std::make_shared<config::Routing>(*config), listeners(), engines_.size(), names, previous})));
  // As the dataplane does, so that the sanitizers see any use of a snapshot that nothing pins.
  std::erase_if(snapshots_,
                [latest = snapshots_.back()](const auto& old) { return old != latest && !old->is_pinned(); });
  for (const auto& engine : engines_) engine->use(snapshots_.back().get());
}

Output Router::crash(Duration downtime, size_t workers) {
  for (system::MappedFile& memory : std::exchange(pending_memory, {})) earlier_.push_back(std::move(memory));
  output_.clear();
  now_ += downtime;
  moved_calls_.clear();
  if (workers != 0) engines_.resize(workers);
  restart();
  for (const auto& engine : engines_) {
    for (const system::MappedFile& memory : earlier_) engine->resume(memory.bytes(), now_);
  }
  earlier_.clear();
  return std::exchange(output_, {});
}

void Router::restart() {
  pending_memory.clear();
  for (size_t worker = 0; worker < engines_.size(); ++worker) {
    const size_t size = engine::Engine::pending_memory_size(tables_);
    pending_memory.push_back(system::MappedFile::anonymous(size));
  }
  for (size_t worker = 0; worker < engines_.size(); ++worker) {
    engines_[worker] = std::make_unique<engine::Engine>(engine::Settings{listeners(),
                                                                         {1, 2, 3},
                                                                         tables_,
                                                                         worker,
                                                                         engines_.size(),
                                                                         true,
                                                                         pending_memory[worker].bytes(),
                                                                         policy_control},
                                                        static_cast<output::Sink&>(*this), counters_);
    if (!snapshots_.empty()) engines_[worker]->use(snapshots_.back().get());
  }
  for (auto [key, saved] : std::map(kept)) {
    saved.head.bytes = saved.bytes;
    if (saved.head.expires > now_)
      engine(engine::owner_of(saved.head, engines_.size())).restore(saved.head, now_);
  }
}

void Router::save(const output::SavedState& state) {
  kept[{state.kind, state.key}] = {state, std::string(state.bytes)};
  if (state.bytes.empty()) kept.erase({state.kind, state.key});
}

bool Router::ask_lost(const output::LostQuestion& question) {
  lost_questions.push_back(question.transaction);
  return true;
}

Output Router::lost_answer(std::string_view referrals) {
  for (const auto& engine : engines_) engine->on_lost_answer(lost_questions.back(), referrals, now_);
  return std::exchange(output_, {});
}

void Router::send(const output::Outgoing& message) {
  if (!poison.empty() && message.bytes.starts_with(poison)) throw std::runtime_error("the process has died");
  if (message.emergency && message.flow.is_stream()) with_emergency_.push_back(message.flow);
  const Sent sent{{std::string(message.bytes)},
                  message.flow,
                  std::chrono::duration_cast<std::chrono::milliseconds>(now_ - started_),
                  message.emergency,
                  message.reconnect_port};
  if (!sent.header("Call-ID").starts_with("probe-")) return output_.push_back(sent);
  probes.push_back(sent);
  const auto found = probe_answers.find(sent.uri().substr(4));
  int status = found != probe_answers.end() ? found->second : 200;
  for (const auto& [ibcf, answer] : answers_for_members) {
    if (sent.flow == flow(ibcf) && sent.all("Route").size() > 1) status = answer;
  }
  if (status != 0 && (answers_by_tcp || !sent.flow.is_stream()))
    in_flight_.push_back({0, sent.flow, response_to(sent, status)});
}

void Router::hand_over(size_t worker, const Flow& from, std::string_view bytes, bool emergency) {
  handed_over.push_back(emergency);
  in_flight_.push_back({worker, from, std::string(bytes)});
}

void Router::record(const output::Outcome& outcome) {
  records::PackedOutcome packed;
  records::pack(outcome, packed);
  outcomes.push_back(records::call_record(records::unpack(packed_outcomes.emplace_back(packed.view())), 0));
}

void Router::deliver() {
  while (!in_flight_.empty()) {
    for (const Handed& handed : std::exchange(in_flight_, {})) {
      const std::vector<char> exact(handed.bytes.begin(),
                                    handed.bytes.end());  // no slack for a read past the end
      engine::Engine& engine = *engines_[handed.worker];
      engine::Decision decision;
      engine.receive({exact.data(), exact.size()}, handed.flow, now_, decision);
      check_triage(engine, {exact.data(), exact.size()}, handed.flow, decision);
    }
  }
  for (const auto& [worker, bye] : std::exchange(accepted_byes_, {}))
    engines_[worker]->on_accepted_bye(bye, now_);
  for (const auto& [worker, call] : std::exchange(moved_calls_, {}))
    engines_[worker]->on_moved_call(call, now_);
  for (; passed_on_delivered_ < passed_on.size(); ++passed_on_delivered_) {
    const output::RegisteredPhone& phone = passed_on[passed_on_delivered_];
    for (size_t worker = 0; worker < engines_.size(); ++worker) {
      if (worker != owner_of(phone.flow.remote.address, engines_.size()))
        engine(worker).on_registered_phone(phone, now_);
    }
  }
  for (const output::FailedAttempt& failed : std::exchange(failed_attempts_, {})) {
    for (const auto& engine : engines_) engine->on_unusable_response(failed, now_);
  }
}

Output Router::receive(std::string_view text, const Flow& from) {
  if (from.is_stream() && engine().triage(text, from) == Urgency::emergency) with_emergency_.push_back(from);
  in_flight_.push_back({0, from, std::string(text)});
  deliver();
  return std::exchange(output_, {});
}

Output Router::answer(const Sent& request, int status, const std::string& headers, const std::string& body) {
  return receive(response_to(request, status, headers, body), request.flow);
}

Output Router::unreachable(const Flow& to) {
  for (const auto& engine : engines_) engine->on_unreachable(to, now_);
  return std::exchange(output_, {});
}

// It tells the same workers as StreamThread::notify.
Output Router::close(const Flow& connection) {
  const bool has_emergency = std::erase(with_emergency_, connection) > 0;
  for (size_t worker = 0; worker < engines_.size(); ++worker) {
    if (has_emergency || worker == owner_of(connection.remote.address, engines_.size()))
      engine(worker).on_connection_closed(connection, now_);
  }
  return std::exchange(output_, {});
}

Output Router::policy_answer(output::PolicyEvent event) {
  const output::PolicyRequest& request = policy_requests.back().fields();
  event.serial = request.serial;
  if (event.step == output::PolicyStep::accepted && request.kind == output::PolicyRequest::Kind::open)
    event.handle = "pcrf";
  return policy_news(event);
}

Output Router::policy_news(output::PolicyEvent event) {
  event.session = policy_requests.back().fields().session;
  engine(owner_of(event.session.affinity, engines_.size())).on_policy_event(event, now_);
  deliver();
  return std::exchange(output_, {});
}

bool Router::ask_policy(const output::PolicyRequest& request) {
  tables::Packer packer;
  output::policy_request_fields(packer, request);
  policy_requests.emplace_back(packer.bytes());
  return true;
}

void Router::record_session(const output::SessionReport& report) {
  records::PackedOutcome packed;
  records::pack(report, packed);
  json::Writer out;
  records::write_session("", std::get<output::SessionReport>(records::read_report(packed.view()).value()),
                         out);
  session_records.push_back(json::parse(out.view()).value());
}

Output Router::wait(Duration span) {
  const TimePoint end = now_ + span;
  while (true) {
    TimePoint next = never;
    for (const auto& engine : engines_) next = std::min(next, engine->next_deadline());
    if (next > end) break;
    now_ = std::max(now_, next);
    for (const auto& engine : engines_) engine->on_timer(now_);
    deliver();
  }
  now_ = end;
  return std::exchange(output_, {});
}

Sent Router::register_phone(const Registration& registration) {
  const std::string id = "register-" + std::to_string(++serial_);
  const Request request{.method = "REGISTER",
                        .uri = "sip:ims.example.net",
                        .headers = "Contact: " + registration.contact + "\n",
                        .call_id = id,
                        .branch = "z9hG4bK-" + id,
                        .via = registration.via,
                        .from = "<" + registration.user + ">;tag=phone",
                        .to = "<" + registration.user + ">"};
  Sent forwarded = receive(request, registration.from).at(0);
  const std::string listed =
      registration.listed.empty() ? registration.contact + ";expires=600" : registration.listed;
  answer(forwarded, 200, "Contact: " + listed + "\n" + registration.granted);
  return forwarded;
}

Request Router::new_call(const std::string& uri, const std::string& headers) {
  const std::string id = "new-" + std::to_string(++serial_);
  return {.uri = uri, .headers = headers, .call_id = id, .branch = "z9hG4bK-" + id};
}

Sent Router::call_from_another_phone(const std::string& uri) {
  return receive(new_call(uri), flow("10.45.9." + std::to_string(1 + serial_ % 250))).at(0);
}

void Router::open_connection(const std::string& host) {
  snapshot().member_at(flow(host).remote, Transport::udp)->state->set_connected(true);
  engine().on_member_connected();
  wait(0s);
}

bool Router::is_down(const std::string& host) const {
  for (const auto& target : snapshot().probe_targets()) {
    if (target.member->config->host == host) return target.member->state->health().down != 0;
  }
  throw std::runtime_error("no member " + host);
}

Request in_dialog(const Request& invite, const SipText& answer, const std::string& method) {
  Request request = invite.ack_for(answer);
  request.method = method;
  request.uri = "sip:far@10.60.0.99";
  request.branch += "-" + method;
  request.cseq += method == "ACK" ? 0 : 1;
  for (const std::string& route : answer.all("Record-Route"))
    request.headers.insert(0, "Route: " + route + "\n");
  return request;
}

Request toward_phone(const SipText& invite, const std::string& method, const std::string& uri) {
  Request request{.method = method,
                  .uri = uri,
                  .call_id = invite.header("Call-ID"),
                  .branch = "z9hG4bK-far-" + method,
                  .via = "SIP/2.0/UDP 10.60.0.11",
                  .from = invite.header("To") + ";tag=far",
                  .to = invite.header("From")};
  for (const std::string& route : invite.all("Record-Route")) request.headers += "Route: " + route + "\n";
  return request;
}

Request along_path(const SipText& registered, const std::string& headers) {
  return {.uri = "sip:alice@10.45.0.7:5060",
          .headers = "Route: " + registered.header("Path") + "\n" + headers,
          .call_id = "from-core",
          .via = "SIP/2.0/UDP 10.60.0.30",
          .from = "<sip:bob@example.net>;tag=far"};
}

}  // namespace sos::test
