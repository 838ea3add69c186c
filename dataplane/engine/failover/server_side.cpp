#include "dataplane/engine/failover/server_side.h"

namespace sos::proxy {

using State = Transaction::State;

void ServerSide::relay(Transaction& transaction, const Relayed& relayed) {
  if (transaction.origin.stamp.marks.own) return end_in_silence(transaction);
  const Incoming& response = relayed.response;
  const uint32_t keep_s = context_.keep_interval(transaction.reply_to);
  if (relayed.next_via) {
    write_relayed_response(response, *relayed.next_via, relayed.edits, keep_s, context_.draft());
  } else {  // some build their 487 from our CANCEL, which has no other Via
    const sip::Via via = parse_stored(transaction);
    write_response_with_vias_of(request_, via, response, relayed.edits, context_.draft());
  }
  context_.counters.add(Counter::responses_relayed);
  record(transaction, response.message.status(), response.now);
  send_draft(transaction, response.message.status(), response.now);
}

sip::Via ServerSide::parse_stored(const Transaction& transaction) {
  request_.parse(transaction.request());
  return sip::parse_via(request_.first(sip::HeaderId::via)).value_or(sip::Via{});
}

void ServerSide::write_own(const Transaction& transaction, const sip::Via& via, const Reply& reply) {
  write_reply(
      {request_, via, nullptr, transaction.origin.transaction, context_.keep_interval(transaction.reply_to)},
      reply, context_.draft());
}

void ServerSide::answer(Transaction& transaction, const Reply& reply, TimePoint now) {
  if (transaction.origin.stamp.marks.own) return end_in_silence(transaction);
  write_own(transaction, parse_stored(transaction), reply);
  record(transaction, reply.status, now);
  send_draft(transaction, reply.status, now);
}

void ServerSide::answer(Transaction& transaction, const Incoming& request, const Reply& reply) {
  write_reply({request.message, request.envelope.via, &request, request.transaction,
               context_.keep_interval(request.flow)},
              reply, context_.draft());
  send_draft(transaction, reply.status, request.now);
}

void ServerSide::give_up(Transaction& transaction, const char* why, bool by_policy, TimePoint now) {
  const sip::Via via = parse_stored(transaction);
  const Reply reply = context_.user->give_up(transaction.origin.source, via, request_.request_uri());
  write_own(transaction, via, reply);
  record(transaction, reply.status, now, why, by_policy);
  send_draft(transaction, reply.status, now);
}

void ServerSide::end_in_silence(Transaction& transaction) {
  transaction.state = State::completed;
  transaction.move_on_at = transaction.give_up_at = never;
}

void ServerSide::send_draft(Transaction& transaction, uint16_t status, TimePoint now) {
  const bool sent =
      context_.send_draft(transaction.reply_to, transaction.is_emergency(), transaction.reply_port);
  const bool accepted = transaction.invite && status >= 200 && status < 300;
  // The far end repeats a 2xx to an INVITE itself.
  table_.store(transaction, transaction.last_response, sent && !accepted ? context_.drafted() : "");
  if (status < 200) return;

  if (transaction.state == State::completed && transaction.is_emergency())
    context_.counters.add(Counter::emergency_late_answers);
  if (!accepted && transaction.origin.stamp.marks.new_call) context_.user->on_ended(transaction.origin);
  transaction.state = accepted ? State::accepted : State::completed;
  transaction.move_on_at = transaction.give_up_at = never;
  transaction.repeater.stop();
  if (transaction.invite && !accepted)
    transaction.repeater.start(transaction.reply_to, now, t1);  // Timers G and H
}

void ServerSide::record(const Transaction& transaction, uint16_t status, TimePoint now, const char* why,
                        bool by_policy) {
  if (status < 200 || transaction.state != State::proceeding || !transaction.origin.stamp.marks.new_call)
    return;
  const std::string_view request = transaction.request();
  Outcome outcome{.test = !transaction.is_emergency(),
                  .by_policy = by_policy,
                  .located = transaction.origin.stamp.located,
                  .status = status,
                  .received = transaction.received_at,
                  .elapsed = now - transaction.received_at,
                  .phone = transaction.origin.source,
                  .why = why,
                  .request = request.substr(0, request.size() - transaction.body_size)};
  if (transaction.route != nullptr) outcome.area = transaction.snapshot->area_name(*transaction.route);
  if (status >= 300) outcome.result = status == 380 ? Outcome::Result::redirected : Outcome::Result::failed;
  if (status >= 300 && transaction.cancelled) outcome.result = Outcome::Result::cancelled;
  for (const Attempt* attempt = transaction.latest; attempt != nullptr; attempt = attempt->earlier) {
    const Hop& hop = attempt->hop;
    ++outcome.attempts;
    const std::string_view referred = referral_at(transaction.referrals, hop.referral).uri;
    if (hop.member == nullptr && referred.empty()) continue;
    outcome.latest.push({hop.member != nullptr ? hop.member->pool->config->name : std::string_view(),
                         hop.member != nullptr ? hop.member->config->uri : referred,
                         hop.ibcf != nullptr ? hop.ibcf->config->uri : std::string_view(), hop.flow.remote,
                         attempt->started - transaction.received_at, attempt->timeline, attempt->blamed,
                         hop.goes_to(config::Pool::Kind::lrf) && attempt->timeline.final_status / 100 == 3});
  }
  context_.record(outcome);
}

void ServerSide::on_retransmission(Transaction& transaction, const Incoming& request) {
  context_.counters.add(Counter::retransmissions_absorbed);
  transaction.reply_to = request.reply_to;
  if (!transaction.last_response.empty()) {
    context_.sink.send({transaction.reply_to, transaction.last_response, transaction.is_emergency(),
                        transaction.reply_port});
  } else if (transaction.invite && transaction.state == State::proceeding) {
    context_.reply(request, {100, "Trying"}, transaction.is_emergency());
  }
}

void ServerSide::on_timer(Transaction& transaction, TimePoint now) {
  if (!transaction.repeater.fire(now, t2) || transaction.last_response.empty()) return;
  context_.sink.send(
      {transaction.reply_to, transaction.last_response, transaction.is_emergency(), transaction.reply_port});
  context_.counters.add(Counter::retransmissions_sent);
}

}  // namespace sos::proxy
