#include "dataplane/engine/failover/server_side.h"
#include <utility>
#include "parsers/sip/name_address.h"

namespace sos::failover {

using proxy::Incoming;
using proxy::Reply;

void ServerSide::relay(Transaction& transaction, const Relayed& relayed) {
  if (transaction.marks().own) return transaction.server.complete_silently();
  write_relayed(transaction, relayed);
  counters_.add(Counter::responses_relayed);
  send(transaction, relayed.status(), relayed.response.now);
}

void ServerSide::relay_further_answer(const Transaction& transaction, const Relayed& relayed) {
  if (!transaction.is_invite() || !relayed.next_via) return;
  write_relayed(transaction, relayed);
  counters_.add(Counter::responses_relayed);
  sender_.send(out_, transaction.reply_to, transaction.is_emergency(), transaction.reply_port);
}

std::string_view ServerSide::write_relayed(const Transaction& transaction, const Relayed& relayed) {
  const Incoming& response = relayed.response;
  if (relayed.next_via) {
    write_relayed_response(response, *relayed.next_via, relayed.edits,
                           node_.keep_interval(transaction.reply_to), out_.clear());
  } else {  // some servers build their 487 from our CANCEL, which has no Via but ours
    const sip::Via via = parse_stored(transaction);
    write_response_with_vias_of(request_, via, response, relayed.edits, out_.clear());
  }
  // The caller must get at least the status.
  if (proxy::is_too_large(out_) && !transaction.request.bytes.empty()) {
    const sip::Via via = parse_stored(transaction);
    proxy::write_reply({request_, via, nullptr, transaction.origin.transaction},
                       {relayed.status(), "Cut Short"}, out_.clear());
  }
  return out_.overflowed() ? "" : out_.view();
}

void ServerSide::send_held_response(Transaction& transaction, TimePoint now) {
  out_.clear() << transaction.race.held_response;
  table_.store(transaction, transaction.race.held_response, "");
  counters_.add(Counter::responses_relayed);
  send(transaction, transaction.race.held_status, now);
}

void ServerSide::send_trying(Transaction& transaction, TimePoint now) {
  const sip::Via via = parse_stored(transaction);
  proxy::write_reply({request_, via}, {100, "Trying"}, out_.clear());
  send(transaction, 100, now);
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
  if (transaction.origin.own.path) return transaction.user->give_up_registering(transaction.origin);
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
  // The far end repeats its 2xx, but may die before one has got through. So we repeat that of a new call too.
  const bool repeats_answer = transaction.race.state == RaceState::unconfirmed;
  table_.store(transaction, transaction.last_response,
               sent && (!makes_dialog || repeats_answer) ? out_.view() : "");
  transaction.withholds_trying = false;
  if (status < 200) return;
  if (!makes_dialog && transaction.marks().new_call)
    transaction.user->on_ended(transaction.origin, transaction.may_yet_be_answered(), now);
  transaction.server.on_final_response_sent(status, transaction.reply_to.is_stream(), now);
  if (repeats_answer) transaction.server.repeat_final_response(transaction.reply_to.is_stream(), now);
}

void ServerSide::resend_last_response(Transaction& transaction, TimePoint now) {
  if (transaction.last_response.empty() || transaction.is_acknowledged()) return;
  resend(transaction);
  if (transaction.is_invite() && !transaction.is_pending())
    transaction.server.repeat_final_response(transaction.reply_to.is_stream(), now);
}

void ServerSide::forget_response(Transaction& transaction) {
  transaction.server.stop_repeating();
  table_.store(transaction, transaction.last_response, "");
}

// One of branch and CSeq number may be wrong. A proxy sends one request on several branches, so from the core
// only the branch counts. A caller whose responses have followed it to a new address may send from there.
bool ServerSide::is_meant_for(const Transaction& transaction, const Incoming& request) {
  const Flow& source = transaction.origin.source;
  const inet::Address& sender = request.flow.remote.address;
  if (!transaction.is_invite() || transaction.request.bytes.empty() ||
      (sender != source.remote.address && sender != transaction.reply_to.remote.address) ||
      source.is_protected() != request.flow.is_protected() || node_.side(source) != request.side)
    return false;
  request_.parse(transaction.request.message());
  sip::Envelope invite;
  if (sip::read_envelope(request_, invite) != sip::EnvelopeFault::none) return false;
  if (!invite.via.branch.empty() && invite.via.branch == request.envelope.via.branch) return true;
  return request.side == Side::access && request.is(sip::Method::cancel) &&
         invite.cseq == request.envelope.cseq &&
         sip::tag_of(request_.first(sip::HeaderId::from)) ==
             sip::tag_of(request.message.first(sip::HeaderId::from));
}

void ServerSide::resend(const Transaction& transaction) {
  sender_.resend(
      {transaction.reply_to, transaction.last_response, transaction.is_emergency(), transaction.reply_port});
}

void ServerSide::on_retransmission(Transaction& transaction, const Incoming& request, bool has_moved) {
  counters_.add(Counter::retransmissions_absorbed);
  transaction.reply_to = request.reply_to;
  // RFC 6026 7.1: once it is accepted, an INVITE is only absorbed. Its 2xx is repeated by the timer.
  if (transaction.server.state() == proxy::ServerTransaction::State::accepted) {
    if (has_moved) resend_last_response(transaction, request.now);
  } else if (!transaction.last_response.empty()) {
    resend(transaction);
  } else if (transaction.is_invite() && transaction.is_pending() && !transaction.withholds_trying) {
    sender_.reply(request, {100, "Trying"}, transaction.is_emergency());
  }
}

void ServerSide::on_timer(Transaction& transaction, TimePoint now) {
  if (!transaction.server.on_timer(now) || transaction.last_response.empty()) return;
  resend(transaction);
  counters_.add(Counter::retransmissions_sent);
}

}  // namespace sos::failover
