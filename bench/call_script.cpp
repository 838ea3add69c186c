#include "bench/call_script.h"

#include <fmt/core.h>

#include "system/files.h"

namespace sos::bench {
namespace {

using namespace std::chrono_literals;
using sip::HeaderId;

std::string example(const std::string& name) { return system::read_file("deploy/examples/" + name).value(); }

std::string phone_address(size_t number) {
  return fmt::format("10.{}.{}.{}", 128 + number / 62500, number / 250 % 250, 2 + number % 250);
}

Flow phone_flow(size_t number) {
  return {{inet::Address::parse(phone_address(number)).value_or(inet::Address{}), 5060}};
}

std::string lines_of(const sip::Message& message, sip::HeaderSet wanted) {
  std::string lines;
  for (const sip::Header& header : message.headers())
    lines += wanted.has(header.id) ? message.line(header) : "";
  return lines;
}

std::string response_to(const std::string& request, std::string_view status, bool with_body = false) {
  sip::Message message;
  message.parse(request);
  const std::string_view to = message.first(HeaderId::to);
  return fmt::format(
      "SIP/2.0 {}\r\n{}To: {}{}\r\nContact: <sip:psap@10.60.0.99>\r\nContent-Length: {}\r\n\r\n{}", status,
      lines_of(message,
               {HeaderId::via, HeaderId::record_route, HeaderId::from, HeaderId::call_id, HeaderId::cseq}),
      to, to.find(";tag=") == std::string_view::npos ? ";tag=psap" : "",
      with_body ? message.body().size() : 0, with_body ? message.body() : "");
}

std::string in_dialog(const std::string& answer, std::string_view method, int cseq, size_t number) {
  sip::Message message;
  message.parse(answer);
  auto routes = message.values(HeaderId::record_route);
  const std::string_view far = routes.next();
  return fmt::format(
      "{0} sip:psap@10.60.0.99 SIP/2.0\r\nVia: SIP/2.0/UDP "
      "{1}:5060;branch=z9hG4bK{0}{2};rport\r\nMax-Forwards: 70\r\nRoute: {3}, {4}\r\n"
      "{5}CSeq: {6} {0}\r\nContent-Length: 0\r\n\r\n",
      method, phone_address(number), number, routes.next(), far,
      lines_of(message, {HeaderId::from, HeaderId::to, HeaderId::call_id}), cseq);
}

}  // namespace

std::string example_invite(size_t number, size_t phone) {
  static const std::string original = example("invite-112.sip");
  std::string invite = original;
  uint64_t random = number;
  for (const std::string_view part : {"3f1c09a77e", "8c1d52e0", "5b0e7c1a9d4f42c6"}) {
    random = inet::mix(random + 1);
    invite.replace(invite.find(part), part.size(),
                   fmt::format("{:016x}{:016x}", random, ~random).substr(0, 8 + random % 20));
  }
  return invite.replace(invite.find("10.45.0.7"), 9, phone_address(phone));
}

std::string example_register(size_t phone) {
  return fmt::format(
      "REGISTER sip:{0} SIP/2.0\r\nVia: SIP/2.0/UDP {1}:5060;branch=z9hG4bK{2:x};rport\r\nMax-Forwards: "
      "70\r\n"
      "From: <sip:{2}@{0}>;tag=1\r\nTo: <sip:{2}@{0}>\r\nCall-ID: {3:x}\r\nCSeq: 1 REGISTER\r\n"
      "Contact: <sip:{2}@{1}:5060>;+sip.instance=\"<urn:gsma:imei:35000000-000001-0>\"\r\nExpires: 600000\r\n"
      "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=2620100A10B2C301\r\nSupported: path\r\n"
      "Content-Length: 0\r\n\r\n",
      "ims.mnc001.mcc262.3gppnetwork.org", phone_address(phone), 262010000000000 + phone,
      inet::mix(phone) >> phone % 32);
}

CallScript::CallScript(size_t recorded, const Scale& scale, const std::string& routing)
    : scale_(scale), listeners_(config::parse_node(example("node.json")).value().listeners) {
  auto config = std::make_shared<config::Routing>(
      routing::check_routing(routing.empty() ? example("routing.json") : routing).value());
  for (config::Pool& pool : config->pools) pool.timers.probe_interval = 1000000h;  // nobody would answer
  for (size_t n = 0; n < scale.patterns; ++n)
    config->lists[0].entries.push_back(
        {config::Entry::Kind::pattern, std::to_string(200 + n * 7) + "[0-9]?", "urn:service:sos"});
  snapshot_ = routing::Snapshot::build({config, listeners_}).value();
  const config::Tables tables{.transactions = static_cast<uint32_t>(scale.calls),
                              .registrations = static_cast<uint32_t>(2 + scale.registrations * 16 / 15)};
  pending_memory_ = system::MappedFile::anonymous(engine::Engine::pending_memory_size(tables));
  engine_ = std::make_unique<engine::Engine>(
      engine::Settings{.listeners = listeners_, .tables = tables, .pending_memory = pending_memory_.bytes()},
      static_cast<output::Sink&>(*this), counters_);
  engine_->use(snapshot_.get());
  for (size_t number = 0; number < scale.registrations; ++number) register_phone(number);
  for (size_t number = 0; number < recorded; ++number) calls_.push_back(make_call(number));
}

CallScript::Step CallScript::play(const Step& step) {
  sent_.clear();
  recording_ = true;
  engine_->receive(step.bytes, step.from, now_);
  recording_ = false;
  return sent_.empty() ? Step{} : sent_.front();
}

void CallScript::register_phone(size_t number) {
  const Step forwarded = play({example_register(number), phone_flow(number)});
  std::string answer = response_to(forwarded.bytes, "200 OK");
  answer.insert(
      answer.find("Contact:"),
      fmt::format(
          "Contact: <sip:{0}@{1}:5060>;expires=4000000000\r\nService-Route: <sip:orig@10.60.0.20;lr>\r\n"
          "P-Associated-URI: <sip:+4915550100123@{2}>, <tel:+4915550100123>, <sip:{0}@{2}>\r\n",
          262010000000000 + number, phone_address(number), "ims.mnc001.mcc262.3gppnetwork.org"));
  play({answer, forwarded.from});
}

// Tokens depend only on the key and the request, so the recorded responses fit each later playing.
std::vector<CallScript::Step> CallScript::make_call(size_t number) {
  std::vector<Step> steps;
  const auto step = [&](std::string bytes, const Flow& from) {
    return play(steps.emplace_back(Step{std::move(bytes), from}));
  };
  const size_t caller = scale_.registrations > 0 ? inet::mix(number) % scale_.registrations : number;
  const Flow phone = phone_flow(caller);
  advance();
  const Step invite = step(example_invite(number, caller), phone);
  step(response_to(invite.bytes, "100 Trying"), invite.from);
  step(response_to(invite.bytes, "180 Ringing"), invite.from);
  const Step answer = step(response_to(invite.bytes, "200 OK", true), invite.from);
  step(in_dialog(answer.bytes, "ACK", 1, caller), phone);
  const Step bye = step(in_dialog(answer.bytes, "BYE", 2, caller), phone);
  step(response_to(bye.bytes, "200 OK"), bye.from);
  return steps;
}

// The clock moves so that a call's transaction ends just as the table is full.
void CallScript::advance() {
  now_ += proxy::transaction_timeout / scale_.calls + 1ns;
  if (engine_->next_deadline() <= now_) engine_->on_timer(now_);
}

void CallScript::send(const output::Outgoing& message) {
  packet_.clear() << message.bytes;
  if (recording_) sent_.push_back({std::string(message.bytes), message.flow});
}

void CallScript::receive(std::string_view bytes) {
  advance();
  engine_->receive(bytes, phone_flow(0), now_);
}

void CallScript::play_call() {
  advance();
  // A NIC delivers packets into the CPU cache, so cache misses on the script itself must not be measured.
  for (const Step& step : calls_[(next_ + 1) % calls_.size()]) {
    for (size_t at = 0; at < step.bytes.size(); at += 64) __builtin_prefetch(&step.bytes[at]);
  }
  for (const Step& step : calls_[next_]) engine_->receive(step.bytes, step.from, now_);
  next_ = (next_ + 1) % calls_.size();
}

void CallScript::play_unanswered_call() {
  engine_->on_timer(now_ += proxy::transaction_timeout);
  engine_->receive(calls_[0][0].bytes, calls_[0][0].from, now_);
  while (engine_->transactions().size() > 0)
    engine_->on_timer(now_ = std::max(now_, engine_->next_deadline()));
}

}  // namespace sos::bench
