#include "dataplane/proxy/server_side.h"

namespace sos::proxy {

using State = Transaction::State;

void ServerSide::relay(Transaction& transaction, const Relayed& relayed) {
  const Incoming& response = relayed.response;
  const uint32_t keep_s = context_.keep_interval(transaction.reply_to);
  if (relayed.next_via) {
    write_relayed_response(response, *relayed.next_via, relayed.edits, keep_s, context_.draft());
  } else {  // some build their 487 from our CANCEL, which has no other Via
    const sip::Via via = parse_stored(transaction);
    write_response_with_vias_of(request_, via, response, relayed.edits, context_.draft());
  }
  context_.counters.add(Counter::responses_relayed);
  send_draft(transaction, response.message.status(), response.envelope.call_id, response.now);
}

sip::Via ServerSide::parse_stored(const Transaction& transaction) {
  request_.parse(transaction.request());
  return sip::parse_via(request_.first(sip::HeaderId::via)).value_or(sip::Via{});
}

void ServerSide::answer(Transaction& transaction, const Reply& reply, TimePoint now) {
  const sip::Via via = parse_stored(transaction);
  write_reply(
      {request_, via, nullptr, transaction.origin.transaction, context_.keep_interval(transaction.reply_to)},
      reply, context_.draft());
  send_draft(transaction, reply.status, request_.first(sip::HeaderId::call_id), now);
}

void ServerSide::answer(Transaction& transaction, const Incoming& request, const Reply& reply) {
  write_reply({request.message, request.envelope.via, &request, request.transaction,
               context_.keep_interval(request.flow)},
              reply, context_.draft());
  send_draft(transaction, reply.status, request.envelope.call_id, request.now);
}

void ServerSide::give_up(Transaction& transaction, TimePoint now) {
  const sip::Via via = parse_stored(transaction);
  answer(transaction, last_resort_.give_up(transaction.origin.source, via, request_.request_uri()), now);
}

void ServerSide::end_in_silence(Transaction& transaction) {
  transaction.state = State::completed;
  transaction.move_on_at = transaction.give_up_at = never;
}

void ServerSide::send_draft(Transaction& transaction, uint16_t status, std::string_view call_id,
                            TimePoint now) {
  const bool sent =
      context_.send_draft(transaction.reply_to, transaction.is_emergency(), transaction.reply_port);
  const bool accepted = transaction.invite && status >= 200 && status < 300;
  // The far end repeats a 2xx to an INVITE itself.
  table_.store(transaction, transaction.last_response, sent && !accepted ? context_.drafted() : "");
  if (status < 200) return;

  if (transaction.state == State::proceeding && transaction.origin.stamp.marks.new_call)
    record(transaction, status, call_id, now);
  if (transaction.state == State::completed && transaction.is_emergency())
    context_.counters.add(Counter::emergency_late_answers);
  transaction.state = accepted ? State::accepted : State::completed;
  transaction.move_on_at = transaction.give_up_at = never;
  transaction.repeater.stop();
  if (transaction.invite && !accepted)
    transaction.repeater.start(transaction.reply_to, now, t1);  // Timers G and H
}

void ServerSide::record(const Transaction& transaction, uint16_t status, std::string_view call_id,
                        TimePoint now) {
  Outcome outcome{.test = !transaction.is_emergency(),
                  .status = status,
                  .elapsed = now - transaction.received_at,
                  .phone = transaction.origin.source.remote};
  if (status >= 300) outcome.result = status == 380 ? Outcome::Result::redirected : Outcome::Result::failed;
  if (status >= 300 && transaction.cancelled) outcome.result = Outcome::Result::cancelled;
  if (transaction.latest != nullptr)
    outcome.attempts = static_cast<uint8_t>(transaction.latest->hop.attempt + 1);
  if (transaction.current != nullptr) outcome.member = transaction.current->hop.flow.remote;
  context_.record(outcome, call_id);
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
