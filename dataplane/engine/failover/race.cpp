// What comes back from downstream: responses (RFC 3261 16.7) and transport errors (16.9).
#include "dataplane/engine/failover/stateful_proxy.h"
#include "dataplane/engine/role/pool_targets.h"

namespace sos::proxy {
namespace {

using State = Transaction::State;

const config::Timers& timers_of(const Transaction& transaction, const Attempt& attempt) {
  static const config::Timers defaults;
  return transaction.route != nullptr ? transaction.pool_of(attempt.hop).timers : defaults;
}

bool has_been_heard(const Attempt* attempt) {
  while (attempt != nullptr && attempt->state != Attempt::State::proceeding) attempt = attempt->earlier;
  return attempt != nullptr;
}

}  // namespace

bool StatefulProxy::on_response(const Relayed& relayed) {
  Transaction* transaction = table_.find(relayed.token.transaction);
  if (transaction == nullptr) return false;
  const Incoming& response = relayed.response;
  const uint16_t status = response.message.status();
  const bool success = status >= 200 && status < 300;
  Attempt* attempt = transaction->attempt(relayed.token.attempt);
  if (attempt == nullptr) {  // stripped, or from before a restart: only a 2xx to an INVITE still matters
    return !(success && response.envelope.cseq_method == sip::Method::invite);
  }

  if (response.envelope.cseq_method == sip::Method::cancel) {
    if (status >= 200 && attempt->cancel == Attempt::Cancel::sent) attempt->repeater.stop();
  } else {
    const bool first = attempt->never_answered();
    const bool repeated = attempt->is_final();
    client_.on_response(*transaction, *attempt, response.message, response.now);
    const bool tells_of_health =
        transaction->invite && transaction->route != nullptr && attempt->cancel == Attempt::Cancel::no;
    if (tells_of_health && !repeated && status > 100)
      (status == 503 ? blame : credit)(*attempt, response.now);
    if (success) {
      on_success(*transaction, *attempt, relayed);
    } else if (!repeated && transaction->state == State::proceeding &&
               attempt->hop.goes_to(config::Pool::Kind::lrf)) {
      on_lrf_response(*transaction, *attempt, response);
    } else if (!repeated && transaction->state == State::proceeding) {
      status < 200 ? on_provisional(*transaction, *attempt, relayed, first)
                   : on_failure(*transaction, *attempt, relayed);
    }
  }
  settle(*transaction, response.now);
  return true;
}

void StatefulProxy::on_provisional(Transaction& transaction, Attempt& attempt, const Relayed& relayed,
                                   bool first) {
  if (!transaction.invite || !attempt.is_in_race()) return;
  const TimePoint now = relayed.response.now;
  const config::Timers& timers = timers_of(transaction, attempt);
  if (relayed.response.message.status() > 100) {
    transaction.current = &attempt;
    transaction.current_has_won = true;
    transaction.ring_until = now + timers.ring;
    transaction.move_on_at = next_look(transaction, attempt, now);
    transaction.give_up_at = never;
    server_.relay(transaction, relayed);
    cancel_attempts(transaction, &attempt, now);
  } else if (first && transaction.route == nullptr) {
    transaction.move_on_at = now + timers.ring;
  } else if (first && transaction.exhausted) {
    transaction.give_up_at = last_hope(transaction, now);
  } else if (first && &attempt == transaction.current) {
    transaction.move_on_at = now + patience_for(transaction, attempt, now);
  }
}

void StatefulProxy::on_success(Transaction& transaction, Attempt& attempt, const Relayed& relayed) {
  if (!transaction.invite && transaction.state != State::proceeding) return;
  transaction.current = &attempt;
  server_.relay(transaction, relayed);
  cancel_attempts(transaction, &attempt, relayed.response.now);
}

void StatefulProxy::on_failure(Transaction& transaction, Attempt& attempt, const Relayed& relayed) {
  const TimePoint now = relayed.response.now;
  const uint16_t status = relayed.response.message.status();
  const bool forbidden = status == 408 && !transaction.invite;  // RFC 4320
  if (transaction.route == nullptr)
    return forbidden ? ServerSide::end_in_silence(transaction) : server_.relay(transaction, relayed);
  if (transaction.cancelled) {
    if (has_been_heard(transaction.latest)) return;  // another branch has yet to end, and may still say 200
    return status == 487 ? server_.relay(transaction, relayed) : give_up(transaction, now);
  }
  if (attempt.cancel != Attempt::Cancel::no) return;  // it had already lost
  if (transaction.pool_of(attempt.hop).failover_on.test(status)) return after_loss(transaction, attempt, now);

  transaction.current = &attempt;
  if (transaction.origin.stamp.marks.dialled || forbidden)
    return give_up(transaction, now,
                   "a member refused it, and the phone may not know that it is an emergency");
  server_.relay(transaction, relayed);
  cancel_attempts(transaction, nullptr, now);
}

void StatefulProxy::after_loss(Transaction& transaction, const Attempt& attempt, TimePoint now) {
  if (&attempt == transaction.current || (transaction.exhausted && !transaction.current_has_won))
    move_on(transaction, now);
}

void StatefulProxy::on_unreachable(const Flow& flow, TimePoint now) {
  const auto waiting_on_flow = [&](const Transaction& transaction) {
    Attempt* attempt = transaction.latest;
    while (attempt != nullptr &&
           !(attempt->never_answered() && !attempt->unreachable && attempt->hop.carrier() == flow)) {
      attempt = attempt->earlier;
    }
    return attempt;
  };
  for (const uint64_t key : table_.active(waiting_on_flow)) {
    Transaction* transaction = table_.find(key);
    Attempt* attempt = transaction != nullptr ? waiting_on_flow(*transaction) : nullptr;
    if (attempt == nullptr) continue;
    on_unreachable(*transaction, *attempt, now);
    settle(*transaction, now);
  }
}

void StatefulProxy::on_unreachable(Transaction& transaction, Attempt& attempt, TimePoint now) {
  const bool wanted = transaction.state == State::proceeding && attempt.is_in_race();
  // Nobody asked for TCP, so its failure is nobody's fault.
  if (wanted && attempt.hop.over_tcp && client_.launch(transaction, attempt, now, false)) return;
  attempt.unreachable = true;
  attempt.timeline.ended = attempt.age(now);
  attempt.repeater.stop();
  if (!wanted) return;
  if (transaction.route != nullptr) {
    if (transaction.invite) blame(attempt, now);
    return after_loss(transaction, attempt, now);
  }
  const bool to_phone = context_.side(attempt.hop.flow) == Side::access;
  fail(transaction, to_phone ? Reply{430, "Flow Failed"} : Reply{500, "Next Hop Unreachable"}, now);
}

}  // namespace sos::proxy
