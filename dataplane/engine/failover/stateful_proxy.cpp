// Requests and timers. stateful_responses.cpp has what comes back from downstream.
#include "dataplane/engine/failover/stateful_proxy.h"

#include "dataplane/engine/role/pool_targets.h"

namespace sos::proxy {

using State = Transaction::State;

StatefulProxy::StatefulProxy(Context& context, const config::Tables& sizes)
    : context_(context),
      table_(sizes, context.worker, context.tokens.digest({"shares"})),
      client_(context),
      server_(context, table_) {}

bool StatefulProxy::absorb(const Incoming& request) {
  Transaction* transaction = table_.find(request.transaction);
  if (transaction == nullptr) return false;
  if (request.is(sip::Method::ack)) {
    // The ACK of a 2xx goes end to end, even if it reuses the INVITE's branch.
    if (transaction->state == State::accepted && !is_our_tag(request.envelope.to_tag, request.transaction))
      return false;
    transaction->repeater.stop();
  } else if (request.is(sip::Method::cancel)) {
    on_cancel(*transaction, request);
  } else {
    server_.on_retransmission(*transaction, request);
  }
  settle(*transaction, request.now);
  return true;
}

Transaction* StatefulProxy::create(const Incoming& request, const Stamp& stamp) {
  Transaction* transaction =
      table_.create({request.flow, request.reply_to, request.transaction, request.call, stamp});
  if (transaction == nullptr) return nullptr;
  transaction->invite = request.is(sip::Method::invite);
  transaction->reply_to = request.reply_to;
  transaction->reply_port = request.sent_by_port();
  transaction->received_at = request.now;
  return transaction;
}

bool StatefulProxy::answer(const Incoming& request, Marks marks, const Reply& reply) {
  Transaction* transaction = create(request, {marks});
  if (transaction == nullptr) return false;
  if (request.side == Side::access && !table_.charge(*transaction, 0)) {
    table_.destroy(*transaction);
    return false;
  }
  server_.answer(*transaction, request, reply);
  settle(*transaction, request.now);
  return true;
}

void StatefulProxy::ignore(const Incoming& request, Marks marks) {
  Transaction* transaction = create(request, {marks});
  if (transaction == nullptr) return;
  ServerSide::end_in_silence(*transaction);
  settle(*transaction, request.now);
}

bool StatefulProxy::forward(const Incoming& request, const Forwarding& forwarding) {
  Transaction* transaction = create(request, forwarding.stamp);
  if (transaction == nullptr) return false;

  MessageBuffer& edited = context_.draft();
  HopWriter::write_start(request.message.method_text(), forwarding.request_uri, forwarding, edited,
                         fixed_routes_.clear());
  transaction->request_line_size = static_cast<uint32_t>(edited.size());
  const bool has_locations = forwarding.stamp.located.source != Located::Source::not_sought &&
                             request.message.has(sip::HeaderId::geolocation);
  if (forwarding.edits.body_cuts.empty() && !has_locations)
    transaction->body_size = static_cast<uint32_t>(request.message.body().size());
  write_request_rest(request, forwarding.edits, edited);
  if (!start(*transaction, forwarding, request.side == Side::access, request.now)) return false;

  // Only now: the 100 stops the phone's retransmissions, which would have mended a crash before this point.
  if (transaction->invite && transaction->state == State::proceeding)
    context_.reply(request, {100, "Trying"}, transaction->is_emergency());
  settle(*transaction, request.now);
  return true;
}

bool StatefulProxy::originate(std::string_view method, const Forwarding& forwarding, std::string_view rest,
                              uint64_t call, TimePoint now) {
  const Flow hop = forwarding.hop.value_or(Flow{});
  const uint64_t key = context_.tokens.digest({rest, bytes_of(now)});
  Transaction* transaction =
      table_.find(key) == nullptr ? table_.create({hop, hop, key, call, forwarding.stamp}) : nullptr;
  if (transaction == nullptr) return false;

  MessageBuffer& request = context_.draft();
  HopWriter::write_start(method, forwarding.request_uri, forwarding, request, fixed_routes_.clear());
  transaction->request_line_size = static_cast<uint32_t>(request.size());
  request << rest;
  if (!start(*transaction, forwarding, false, now)) return false;
  settle(*transaction, now);
  return true;
}

bool StatefulProxy::start(Transaction& transaction, const Forwarding& forwarding, bool is_charged,
                          TimePoint now) {
  const MessageBuffer& text = context_.drafting() << forwarding.inner_headers << fixed_routes_.view();
  transaction.inner_headers_size = static_cast<uint32_t>(forwarding.inner_headers.size());
  transaction.fixed_routes_size = static_cast<uint32_t>(fixed_routes_.size());
  const bool has_share = !is_charged || table_.charge(transaction, tables::TextArena::footprint(text.size()));
  if (!has_share || text.overflowed() || !table_.store(transaction, transaction.stored, text.view()) ||
      !table_.reserve_attempt(transaction)) {
    table_.destroy(transaction);
    return false;
  }

  transaction.snapshot = context_.snapshot;
  if (context_.snapshot != nullptr) context_.snapshot->pin(context_.worker);
  transaction.route = forwarding.route;
  transaction.reconnect_port = forwarding.reconnect_port;
  if (forwarding.route != nullptr) {
    restart_race(transaction, now);
    start_lookup(transaction, forwarding.service, forwarding.location, now);
    move_on(transaction, now, forwarding.hop);
  } else if (!launch(transaction, {.flow = forwarding.hop.value_or(Flow{}), .fixed = true}, now)) {
    fail(transaction, {513, "Message Too Large"}, now);
  }
  return true;
}

bool StatefulProxy::launch(Transaction& transaction, const Hop& hop, TimePoint now) {
  Attempt* attempt = table_.add_attempt(transaction);
  if (attempt == nullptr) return false;
  attempt->hop = hop;
  attempt->unreachable = !client_.launch(transaction, *attempt, now);
  if (attempt->unreachable) return false;
  transaction.current = attempt;
  transaction.move_on_at = now + transaction_timeout;
  if (transaction.route == nullptr) return true;

  const config::Timers& timers = transaction.pool_of(hop).timers;
  transaction.move_on_at = now + (transaction.invite ? timers.answer : timers.message);
  if (transaction.invite) count_attempt(*attempt, now);
  const bool follows_answer =
      hop.referral != 0 && attempt->earlier != nullptr && attempt->earlier->hop.referral == 0;
  if (hop.attempt > 0 && !follows_answer && transaction.is_emergency())
    context_.counters.add(Counter::emergency_failovers);
  return true;
}

void StatefulProxy::restart_race(Transaction& transaction, TimePoint now) {
  transaction.current_has_won = transaction.exhausted = false;
  transaction.race_started = now;
  transaction.give_up_at = now + transaction.route->pool->config->timers.setup;
}

void StatefulProxy::move_on(Transaction& transaction, TimePoint now, const std::optional<Flow>& through) {
  if (transaction.current_has_won) restart_race(transaction, now);  // it rang, and then failed
  if ((transaction.asking || transaction.referral != 0) && follow_lookup(transaction, now)) return;
  const routing::Selection selection{transaction.origin.call, now, transaction.invite};
  const auto hop = transaction.exhausted
                       ? std::nullopt
                       : next_hop(*transaction.route, selection, transaction.latest, through);
  if (hop && launch(transaction, *hop, now)) return;
  transaction.exhausted = true;
  transaction.move_on_at = never;
  transaction.give_up_at = last_hope(transaction, now);
  if (transaction.give_up_at <= now) give_up(transaction, now, "no member was left to try");
}

void StatefulProxy::cancel_attempts(Transaction& transaction, const Attempt* spared, TimePoint now) {
  for (Attempt* attempt = transaction.latest; attempt != nullptr; attempt = attempt->earlier) {
    if (attempt != spared) client_.cancel(transaction, *attempt, now);
  }
}

void StatefulProxy::give_up(Transaction& transaction, TimePoint now, const char* why, bool by_policy) {
  if (transaction.cancelled) return fail(transaction, {487, "Request Terminated"}, now);
  server_.give_up(transaction, why, by_policy, now);
  cancel_attempts(transaction, nullptr, now);
}

void StatefulProxy::fail(Transaction& transaction, const Reply& reply, TimePoint now) {
  server_.answer(transaction, reply, now);
  cancel_attempts(transaction, nullptr, now);
}

// RFC 3261 16.10. The 487 is for downstream to send; ours comes only if downstream stays silent.
void StatefulProxy::on_cancel(Transaction& transaction, const Incoming& cancel) {
  context_.reply(cancel, {200, "OK"}, transaction.is_emergency());
  if (transaction.state != State::proceeding || transaction.cancelled) return;
  transaction.cancelled = true;
  if (transaction.current == nullptr || transaction.asking)
    return give_up(transaction, cancel.now);  // nobody has the call yet
  cancel_attempts(transaction, nullptr, cancel.now);
  transaction.move_on_at = never;
  transaction.give_up_at =
      cancel.now + (transaction.route != nullptr ? Duration(transaction.route->pool->config->timers.give_up)
                                                 : transaction_timeout);
}

void StatefulProxy::on_timer(TimePoint now) {
  while (Transaction* transaction = table_.due(now)) {
    if (transaction->give_up_at <= now) {
      give_up(*transaction, now);
    } else if (transaction->move_on_at <= now) {
      on_turn_over(*transaction, now);
    }
    for (Attempt* attempt = transaction->latest; attempt != nullptr; attempt = attempt->earlier) {
      client_.on_timer(*transaction, *attempt, now);
    }
    server_.on_timer(*transaction, now);
    settle(*transaction, now);
  }
}

void StatefulProxy::on_turn_over(Transaction& transaction, TimePoint now) {
  if (transaction.current == nullptr) return move_on(transaction, now);
  Attempt& attempt = *transaction.current;
  if (transaction.route == nullptr) {  // Timer B, C or F
    if (transaction.invite) return fail(transaction, {408, "Request Timeout"}, now);
    ServerSide::end_in_silence(transaction);
    return cancel_attempts(transaction, nullptr, now);
  }
  if (transaction.current_has_won) {
    transaction.move_on_at = next_look(transaction, attempt, now);
    if (transaction.move_on_at > now) return;
    client_.cancel(transaction, attempt, now);
  } else if (transaction.invite) {  // it stays in the race, and may yet be the first to answer
    blame(attempt, now);
  }
  move_on(transaction, now);
}

StatefulProxy::Denial StatefulProxy::deny_resources(uint64_t call, TimePoint now) {
  const auto& pending = table_.active([&](const Transaction& t) {
    return t.origin.call == call && t.invite && t.route != nullptr && t.state == State::proceeding &&
           !t.cancelled;
  });
  Transaction* transaction = pending.empty() ? nullptr : table_.find(pending.front());
  if (transaction == nullptr) return Denial::no_such_call;
  if (!transaction->origin.stamp.marks.dialled) return Denial::left_alone;
  give_up(*transaction, now, "its bearer was refused", true);
  settle(*transaction, now);
  return Denial::redirected;
}

size_t StatefulProxy::racing_count() {
  const auto racing = [](const Transaction& t) {
    return t.route != nullptr && t.state == State::proceeding && !t.current_has_won;
  };
  return table_.active(racing).size();
}

void StatefulProxy::settle(Transaction& transaction, TimePoint now) {
  bool needs_request = transaction.state == State::proceeding;
  for (const Attempt* attempt = transaction.latest; attempt != nullptr; attempt = attempt->earlier) {
    needs_request = needs_request || (transaction.invite && attempt->state != Attempt::State::accepted);
  }
  if (!needs_request) table_.strip(transaction);
  table_.settle(transaction, now);
}

}  // namespace sos::proxy
