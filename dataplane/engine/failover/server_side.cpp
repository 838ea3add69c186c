#include "dataplane/engine/failover/server_side.h"

namespace sos::failover {

using proxy::Incoming;
using proxy::Reply;

void ServerSide::relay(Transaction& transaction, const Relayed& relayed) {
  if (transaction.marks().own) return transaction.server.complete_silently();
  const Incoming& response = relayed.response;
  if (relayed.next_via) {
    write_relayed_response(response, *relayed.next_via, relayed.edits,
                           node_.keep_interval(transaction.reply_to), out_.clear());
  } else {  // some servers build their 487 from our CANCEL, which has no Via but ours
    const sip::Via via = parse_stored(transaction);
    write_response_with_vias_of(request_, via, response, relayed.edits, out_.clear());
  }
  counters_.add(Counter::responses_relayed);
  send(transaction, relayed.status(), response.now);
}

void ServerSide::respond(Transaction& transaction, const Reply& reply, TimePoint now) {
  if (transaction.marks().own) return transaction.server.complete_silently();
  const sip::Via via = parse_stored(transaction);
  write_reply(
      {request_, via, nullptr, transaction.origin.transaction, node_.keep_interval(transaction.reply_to)},
      reply, out_.clear());
  send(transaction, reply.status, now);
}

void ServerSide::respond(Transaction& transaction, const Incoming& request, const Reply& reply) {
  write_reply({request.message, request.envelope.via, &request, request.transaction,
               node_.keep_interval(request.flow)},
              reply, out_.clear());
  send(transaction, reply.status, request.now);
}

Reply ServerSide::last_resort(const Transaction& transaction) {
  const sip::Via via = parse_stored(transaction);
  return transaction.user->give_up(transaction.origin.source, via, request_.request_uri());
}

sip::Via ServerSide::parse_stored(const Transaction& transaction) {
  request_.parse(transaction.request.message());
  return sip::parse_via(request_.first(sip::HeaderId::via)).value_or(sip::Via{});
}

void ServerSide::send(Transaction& transaction, uint16_t status, TimePoint now) {
  const bool sent =
      sender_.send(out_, transaction.reply_to, transaction.is_emergency(), transaction.reply_port);
  const bool makes_dialog = transaction.is_invite() && status >= 200 && status < 300;
  // A 2xx to an INVITE is not kept, since the far end retransmits it.
  table_.store(transaction, transaction.last_response, sent && !makes_dialog ? out_.view() : "");
  if (status < 200) return;
  if (!makes_dialog && transaction.marks().new_call) transaction.user->on_ended(transaction.origin);
  transaction.server.on_final_response_sent(status, transaction.reply_to.is_stream(), now);
}

void ServerSide::resend(const Transaction& transaction) {
  sender_.resend(
      {transaction.reply_to, transaction.last_response, transaction.is_emergency(), transaction.reply_port});
}

void ServerSide::on_retransmission(Transaction& transaction, const Incoming& request) {
  counters_.add(Counter::retransmissions_absorbed);
  transaction.reply_to = request.reply_to;
  if (!transaction.last_response.empty()) {
    resend(transaction);
  } else if (transaction.is_invite() && transaction.is_pending()) {
    sender_.reply(request, {100, "Trying"}, transaction.is_emergency());
  }
}

void ServerSide::on_timer(Transaction& transaction, TimePoint now) {
  if (!transaction.server.on_timer(now) || transaction.last_response.empty()) return;
  resend(transaction);
  counters_.add(Counter::retransmissions_sent);
}

}  // namespace sos::failover
