#include "bench/call_script.h"

#include <fmt/core.h>

#include "system/files.h"

namespace sos::bench {
namespace {

using namespace std::chrono_literals;
using sip::HeaderId;

std::string example(const std::string& name) { return system::read_file("deploy/examples/" + name).value(); }

std::string phone_address(size_t number) {
  return fmt::format("10.45.{}.{}", number / 250 % 250, 2 + number % 250);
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

std::string example_invite(size_t number) {
  static const std::string original = example("invite-112.sip");
  std::string invite = original;
  uint64_t random = number;
  for (const std::string_view part : {"3f1c09a77e", "8c1d52e0", "5b0e7c1a9d4f42c6"}) {
    random = inet::mix(random + 1);
    invite.replace(invite.find(part), part.size(),
                   fmt::format("{:016x}{:016x}", random, ~random).substr(0, 8 + random % 20));
  }
  return invite.replace(invite.find("10.45.0.7"), 9, phone_address(number));
}

CallScript::CallScript(size_t calls)
    : listeners_(config::parse_node(example("node.json")).value().listeners) {
  auto config = std::make_shared<config::Routing>(routing::check_routing(example("routing.json")).value());
  for (config::Pool& pool : config->pools) pool.timers.probe_interval = 1000000h;  // nobody would answer
  snapshot_ = routing::Snapshot::build({config, listeners_}).value();
  engine_ = std::make_unique<engine::Engine>(engine::Settings{listeners_}, static_cast<proxy::Sink&>(*this),
                                             counters_);
  engine_->use(snapshot_.get());
  for (size_t number = 0; number < calls; ++number) record_call(number);
  recording_ = false;
}

// Tokens depend only on the key and the request, so the recorded responses fit each later playing.
void CallScript::record_call(size_t number) {
  std::vector<Step>& steps = calls_.emplace_back();
  const auto play = [&](std::string bytes, const routing::Flow& from) {
    sent_.clear();
    steps.push_back({std::move(bytes), from});
    engine_->receive(steps.back().bytes, from, now_);
    return sent_.empty() ? Step{} : sent_.front();
  };
  const routing::Flow phone{{inet::Address::parse(phone_address(number)).value_or(inet::Address{}), 5060}};
  const Step invite = play(example_invite(number), phone);
  play(response_to(invite.bytes, "100 Trying"), invite.from);
  play(response_to(invite.bytes, "180 Ringing"), invite.from);
  const Step answer = play(response_to(invite.bytes, "200 OK", true), invite.from);
  play(in_dialog(answer.bytes, "ACK", 1, number), phone);
  const Step bye = play(in_dialog(answer.bytes, "BYE", 2, number), phone);
  play(response_to(bye.bytes, "200 OK"), bye.from);
}

void CallScript::send(const proxy::Outgoing& message) {
  packet_.clear() << message.bytes;
  if (recording_) sent_.push_back({std::string(message.bytes), message.flow});
}

// The clock moves so that a call's transaction has ended before that call is played again.
void CallScript::play_call() {
  now_ += next_ == 0 ? routing::Duration(proxy::transaction_timeout) : routing::Duration(1us);
  if (engine_->next_deadline() <= now_) engine_->on_timer(now_);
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
