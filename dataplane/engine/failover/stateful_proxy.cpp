#include "dataplane/engine/failover/stateful_proxy.h"

#include <algorithm>
#include "dataplane/engine/proxy/own_headers.h"
#include "parsers/sip/name_address.h"

namespace sos::failover {
namespace {

using proxy::Incoming;
using sip::Method;

// A member that has restarted passes our repeated INVITE on as a new one, and the PSAP says 482 to that. The
// first copy is still ringing there, and its responses still come on the same branch.
bool refuses_only_the_repeat(const Attempt& attempt, uint16_t status) {
  return status == 482 && attempt.repeated && attempt.is_live();
}

// Whether `message` shows that the caller has had the 2xx. An early dialog allows every request but ACK and a
// re-INVITE, so an UPDATE may come from a caller who still hears it ring. So may a BYE, but such a caller
// nearly always sends CANCEL. A BYE in the 2xx's dialog therefore counts, unless it first came before the
// 2xx.
bool proves_answer(const Transaction& transaction, const Incoming& message) {
  if (!transaction.early_dialogs.has_rung() || !message.message.is_request()) return true;
  return message.is(Method::ack) || message.is(Method::invite) ||
         (message.message.method_text() == "BYE" &&
          transaction.early_dialogs.is_of_answer(message.to_tag_digest()));
}

std::string_view callers_tag(const Transaction& transaction) {
  sip::Message stored;  // the INVITE may have been freed once it was answered
  stored.parse(transaction.request.bytes.empty() ? transaction.last_response : transaction.request.message());
  return sip::tag_of(stored.first(sip::HeaderId::from));
}

// Two callers may have chosen the same Call-ID.
bool are_two_callers(std::string_view tag, std::string_view other_tag) {
  return !tag.empty() && !other_tag.empty() && !text::equals_any_case(tag, other_tag);
}

// A phone is known by its flow, and else by its tag. `caller` is the header of `message` that has this tag.
bool is_of_another_caller(const Transaction& transaction, const Incoming& message, sip::HeaderId caller) {
  if (message.side == Side::access && message.flow == transaction.origin.source) return false;
  return are_two_callers(callers_tag(transaction), sip::tag_of(message.message.first(caller)));
}

// True if a proxy has sent us this call on another branch too, and that may still be answered.
bool is_second_copy(const Transaction& transaction, const TransactionTable& table,
                    const proxy::LocalNode& node) {
  if (node.side(transaction.origin.source) != Side::core) return false;
  return std::ranges::any_of(table.of_call(transaction.origin.call), [&](uint64_t key) {
    const Transaction& other = *table.find(key);
    return &other != &transaction && other.marks().new_call && other.has_live_attempt() &&
           !are_two_callers(callers_tag(other), callers_tag(transaction));
  });
}

// What a response means for the race. Call it before the attempt's client transaction has seen the response.
std::optional<RaceEvent> event_of(const Transaction& transaction, const Attempt& attempt, uint16_t status,
                                  const TransactionTable& table, const proxy::LocalNode& node) {
  if (status / 100 == 2) return RaceEvent::success;
  if (attempt.client.has_final_response()) return std::nullopt;  // a retransmission
  if (attempt.target.redirect_server)
    return status < 200 ? RaceEvent::redirector_trying : RaceEvent::redirector_final;
  if (status < 200) {
    if (!transaction.is_invite() || attempt.client.is_cancelled()) return std::nullopt;
    if (status > 100) return RaceEvent::progress;
    return attempt.client.has_response() ? std::nullopt : std::optional(RaceEvent::trying);
  }
  if (attempt.client.is_cancelled()) return RaceEvent::cancelled_failure;
  if (transaction.route == nullptr) return RaceEvent::final_failure;
  if (transaction.is_repeat_after_5xx(attempt)) return RaceEvent::retryable_failure;
  // For a second copy, failing over would take the call to a worse PSAP than the one that has it. The proxy
  // before us waits for the first copy.
  if (status == 482 && !transaction.origin.own.path)
    return is_second_copy(transaction, table, node) ? RaceEvent::final_failure : RaceEvent::merged_request;
  // A caller must not pay for our test of a member that is known to fail.
  const bool retryable = transaction.origin.own.path
                             ? fails_registration_over(status)
                             : transaction.pool_of(attempt.target).failover_on.test(status) ||
                                   (attempt.trial && status / 100 == 5);
  return retryable ? RaceEvent::retryable_failure : RaceEvent::final_failure;
}

}  // namespace

StatefulProxy::StatefulProxy(const proxy::LocalNode& node, proxy::Sender& sender, output::Sink& sink,
                             Counters& counters, const config::Tables& sizes, std::span<char> pending_memory,
                             uint32_t key_fingerprint)
    : node_(node),
      sender_(sender),
      pending_(pending_memory, sizes, key_fingerprint),
      table_(sizes, node.worker, node.tokens.digest({"shares"}), pending_, counters),
      checkpoints_(node, counters, table_, pending_),
      client_(node, sender, counters),
      server_(node, sender, counters, table_),
      race_(node, sink, counters, table_, client_, server_, blame_),
      succession_(sink, counters, table_, checkpoints_, race_) {}

Transaction* StatefulProxy::create(const Incoming& request, const OwnHeaders& own, TransactionUser& user) {
  Transaction* transaction =
      table_.create({request.flow, request.reply_to, request.transaction, request.call, own});
  if (transaction == nullptr) return nullptr;
  transaction->user = &user;
  transaction->received_at = request.now;
  transaction->server = proxy::ServerTransaction(request.is(Method::invite));
  transaction->reply_to = request.reply_to;
  transaction->reply_port = request.sent_by_port();
  transaction->checkpoint.wanted = own.marks.new_call;
  return transaction;
}

bool StatefulProxy::forward(const Incoming& request, const Forwarding& forwarding, TransactionUser& user) {
  Transaction* transaction = create(request, forwarding.own, user);
  if (transaction == nullptr) return false;

  proxy::write_request_line(request.message.method_text(), forwarding.request_uri, forwarding.hop_routes,
                            forwarding.route == nullptr, request_.clear(), routes_.clear());
  transaction->request.line_size = static_cast<uint32_t>(request_.size());
  transaction->request.unrecorded_size = static_cast<uint32_t>(forwarding.unrecorded_size(request.message));
  write_request_rest(request, forwarding.edits, request_);
  if (!start(*transaction, forwarding, request.side == Side::access, request.now)) return false;

  // The 100 stops the phone's retransmissions, which would make up for a crash. So it goes only once the
  // request has been saved. On a shared listener they would also reach another node if this one died, so
  // there it waits.
  const bool needs_trying = transaction->is_invite() && transaction->is_pending();
  transaction->withholds_trying = needs_trying && forwarding.own.marks.new_call &&
                                  !request.flow.is_stream() && node_.listeners[request.flow.listener].shared;
  checkpoints_.after_event(*transaction, request.now);
  if (needs_trying && !transaction->withholds_trying)
    sender_.reply(request, {100, "Trying"}, transaction->is_emergency());
  return true;
}

bool StatefulProxy::respond(const Incoming& request, proxy::Marks marks, const proxy::Reply& reply,
                            TransactionUser& user) {
  Transaction* transaction = create(request, {marks}, user);
  if (transaction == nullptr) return false;
  if (request.side == Side::access && !table_.charge(*transaction, 0)) {
    table_.destroy(*transaction);
    return false;
  }
  server_.respond(*transaction, request, reply);
  checkpoints_.after_event(*transaction, request.now);
  return true;
}

bool StatefulProxy::originate(std::string_view method, const Forwarding& forwarding, std::string_view rest,
                              uint64_t call, uint64_t affinity, TransactionUser& user, TimePoint now) {
  const Flow hop = forwarding.hop.value_or(Flow{});
  // The half that chooses a worker is that of the call, so that the branch leads a response back to this one.
  const uint64_t key = affinity >> 32 << 32 | node_.tokens.digest({rest, proxy::bytes_of(now)}) >> 32;
  Transaction* transaction =
      table_.find(key) == nullptr ? table_.create({hop, hop, key, call, forwarding.own}) : nullptr;
  if (transaction == nullptr) return false;
  transaction->user = &user;

  proxy::write_request_line(method, forwarding.request_uri, forwarding.hop_routes, true, request_.clear(),
                            routes_.clear());
  transaction->request.line_size = static_cast<uint32_t>(request_.size());
  request_ << rest;
  if (!start(*transaction, forwarding, false, now)) return false;
  checkpoints_.after_event(*transaction, now);
  return true;
}

void StatefulProxy::ignore(const Incoming& request, proxy::Marks marks, TransactionUser& user) {
  Transaction* transaction = create(request, {marks}, user);
  if (transaction == nullptr) return;
  transaction->server.complete_silently();
  transaction->checkpoint.wanted = false;
  checkpoints_.after_event(*transaction, request.now);
}

bool StatefulProxy::start(Transaction& transaction, const Forwarding& forwarding, bool from_phone,
                          TimePoint now) {
  request_ << forwarding.role_text << routes_.view();
  transaction.request.role_text_size = static_cast<uint32_t>(forwarding.role_text.size());
  transaction.request.routes_size = static_cast<uint32_t>(routes_.size());
  const bool within_share =
      !from_phone || table_.charge(transaction, tables::TextArena::footprint(request_.size()));
  if (!within_share || request_.overflowed() ||
      !table_.store(transaction, transaction.request.bytes, request_.view()) ||
      !table_.reserve_attempt(transaction)) {
    table_.destroy(transaction);
    return false;
  }

  transaction.snapshot = node_.snapshot;
  if (node_.snapshot != nullptr) node_.snapshot->pin(node_.worker);
  transaction.route = forwarding.route;
  transaction.reconnect_port = forwarding.reconnect_port;
  race_.start(transaction, forwarding, now);
  return true;
}

bool StatefulProxy::absorb(const Incoming& request) {
  Transaction* transaction = table_.find(request.transaction);
  if (transaction == nullptr && request.is_ack_or_cancel()) transaction = find_despite_mismatch(request);
  if (transaction == nullptr) return false;
  // The ACK of a 2xx goes end to end, even if it reuses the INVITE's branch.
  if (request.is(Method::ack) && transaction->server.state() == proxy::ServerTransaction::State::accepted &&
      !proxy::is_our_tag(request.envelope.to_tag, transaction->origin.transaction))
    return false;

  wake(*transaction, request.now);
  if (request.is(Method::ack)) {
    transaction->server.on_ack();
  } else if (request.is(Method::cancel)) {
    sender_.reply(request, {200, "OK"}, transaction->is_emergency());
    if (transaction->marks().new_call) transaction->user->on_caller_heard(transaction->origin, request);
    race_.handle(*transaction, {RaceEvent::cancel, request.now});
  } else {
    // On a stream a request is repeated only on a new connection, even if that has the old port.
    const bool has_moved = (transaction->reply_to != request.reply_to || request.flow.is_stream()) &&
                           !transaction->is_acknowledged();
    server_.on_retransmission(*transaction, request, has_moved);
    if (has_moved && transaction->marks().new_call)
      transaction->user->on_caller_heard(transaction->origin, request);
  }
  checkpoints_.after_event(*transaction, request.now);
  return true;
}

Transaction* StatefulProxy::find_despite_mismatch(const Incoming& request) {
  for (const uint64_t key : table_.of_call(request.call)) {
    Transaction* transaction = table_.find(key);
    const bool awaits_it = request.is(Method::cancel)
                               ? transaction->is_pending()
                               : transaction->server.state() == proxy::ServerTransaction::State::completed;
    if (awaits_it && server_.is_meant_for(*transaction, request)) return transaction;
  }
  return nullptr;
}

void StatefulProxy::on_dialog_message(const Incoming& message, bool from_callee, bool is_verified) {
  // A PRACK belongs to a provisional response, and may cross the 2xx.
  const std::string_view method = message.envelope.cseq_method_text;
  if (from_callee ? method != "BYE" : method == "PRACK") return;
  const sip::HeaderId caller =
      !from_callee && message.message.is_request() ? sip::HeaderId::from : sip::HeaderId::to;
  for (const uint64_t key : table_.of_call(message.call)) {
    Transaction* transaction = table_.find(key);
    if (transaction == nullptr || transaction->race.state > RaceState::unconfirmed ||
        (!is_verified && message.flow.remote.address != transaction->origin.source.remote.address) ||
        is_of_another_caller(*transaction, message, caller))
      continue;
    // RFC 3261 15: the BYE ends one early dialog. Another fork may still answer, so nothing is cancelled yet.
    if (transaction->is_pending() && !from_callee && method == "BYE" &&
        transaction->early_dialogs.on_bye(message.to_tag_digest()))
      checkpoints_.save(*transaction, message.now);
    if (transaction->race.state != RaceState::unconfirmed ||
        (!from_callee && !proves_answer(*transaction, message)))
      continue;
    race_.handle(*transaction,
                 {from_callee ? RaceEvent::callee_hung_up : RaceEvent::dialog_used, message.now});
    checkpoints_.after_event(*transaction, message.now);
  }
}

// The INVITE's responses can come only through the attempt's next hop. So a message from a PSAP that has
// bypassed that hop says nothing.
void StatefulProxy::on_callee_heard(const Incoming& message) {
  const sip::HeaderId caller = message.message.is_request() ? sip::HeaderId::to : sip::HeaderId::from;
  for (const uint64_t key : table_.of_call(message.call)) {
    Transaction* transaction = table_.find(key);
    if (transaction == nullptr || !transaction->marks().new_call || !transaction->is_pending()) continue;
    Attempt* attempt = transaction->find_attempt([&](const Attempt& a) {
      return a.is_live() && a.timeline.progress != 0 &&
             a.target.flow.remote.address == message.flow.remote.address;
    });
    if (attempt == nullptr || is_of_another_caller(*transaction, message, caller)) continue;
    wake(*transaction, message.now);
    attempt->heard_in_dialog = message.now;
    race_.handle(*transaction, {RaceEvent::dialog_alive, message.now, attempt});
    checkpoints_.after_event(*transaction, message.now);
  }
}

void StatefulProxy::follow_caller(uint64_t call, const Flow& from, const Flow& to, TimePoint now,
                                  std::optional<uint64_t> invite) {
  for (const uint64_t key : table_.of_call(call)) {
    Transaction* transaction = table_.find(key);
    if (transaction == nullptr) continue;
    if (redirect_request(*transaction, from, to, now) ||
        (key != invite && transaction->reply_to != from && transaction->origin.source != from))
      continue;
    transaction->reply_to = to;
    server_.resend_last_response(*transaction, now);
    checkpoints_.after_event(*transaction, now);
  }
}

// Returns false unless the transaction is that of a request to the caller on `from`. Its CANCEL and its ACK
// take the new flow too.
bool StatefulProxy::redirect_request(Transaction& transaction, const Flow& from, const Flow& to,
                                     TimePoint now) {
  Attempt* attempt = transaction.latest;
  if (transaction.route != nullptr || attempt == nullptr || attempt->target.flow != from) return false;
  attempt->target.flow = to;
  if (attempt->client.is_cancelled()) client_.resume(transaction, *attempt, now);  // repeats the CANCEL
  const bool is_unanswered =
      transaction.is_pending() && attempt->is_live() && !attempt->client.has_response();
  if (is_unanswered && !client_.restart(transaction, *attempt, now))
    on_transport_error(transaction, *attempt, now);
  checkpoints_.after_event(transaction, now);
  return true;
}

bool StatefulProxy::may_have_missed_answer(uint64_t key) const {
  const Transaction* transaction = table_.find(key);
  return transaction != nullptr && transaction->race.state == RaceState::unconfirmed &&
         transaction->early_dialogs.has_rung();
}

std::optional<Flow> StatefulProxy::hop_of(const proxy::BranchToken& branch) const {
  const Transaction* transaction = table_.find(branch.transaction);
  if (transaction == nullptr) return std::nullopt;
  const Attempt* attempt =
      transaction->find_attempt([&](const Attempt& a) { return a.target.attempt == branch.attempt; });
  return attempt != nullptr ? std::optional(attempt->target.flow) : std::nullopt;
}

void StatefulProxy::on_role_changed(uint64_t call, TimePoint now) {
  for (const uint64_t key : table_.of_call(call)) {
    Transaction& transaction = *table_.find(key);
    transaction.checkpoint.role_changed = true;
    checkpoints_.save(transaction, now);
  }
}

bool StatefulProxy::on_response(const Relayed& relayed) {
  Transaction* transaction = table_.find(relayed.token.transaction);
  if (transaction == nullptr) return false;
  const Method method = relayed.response.envelope.cseq_method;
  Attempt* attempt =
      transaction->find_attempt([&](const Attempt& a) { return a.target.attempt == relayed.token.attempt; });
  if (attempt == nullptr) {
    // It has been freed, or was made before a restart that lost it. Only a 2xx to an INVITE still matters.
    if (relayed.status() / 100 != 2 || method != Method::invite) return true;
    if (action_for(transaction->race.state, RaceEvent::success) != RaceAction::relay_further_answer)
      return false;
    server_.relay_further_answer(*transaction, relayed);
    return true;
  }

  wake(*transaction, relayed.response.now);
  if (method == Method::cancel) {
    attempt->client.on_response_to_cancel(relayed.status());
  } else {
    on_response(*transaction, *attempt, relayed);
  }
  checkpoints_.after_event(*transaction, relayed.response.now);
  return true;
}

void StatefulProxy::on_response(Transaction& transaction, Attempt& attempt, const Relayed& relayed) {
  const TimePoint now = relayed.response.now;
  const uint16_t status = relayed.status();
  if (refuses_only_the_repeat(attempt, status)) {
    client_.on_repeat_refused(transaction, attempt, relayed.response.message, now);
    return race_.handle(transaction, {RaceEvent::repeat_refused, now, &attempt});
  }
  const bool has_hung_up = status >= 300 && attempt.is_live() && transaction.early_dialogs.has_caller_left();
  const std::optional<RaceEvent> event =
      has_hung_up ? RaceEvent::cancelled_failure : event_of(transaction, attempt, status, table_, node_);
  const bool tells_of_health =
      status > 100 && !attempt.client.is_cancelled() && !attempt.client.has_final_response();
  client_.on_response(transaction, attempt, relayed.response.message, now);
  if (tells_of_health) blame_.on_response(transaction, attempt, status, now);
  if (event == RaceEvent::trying && transaction.withholds_trying) server_.send_trying(transaction, now);
  if (has_hung_up) race_.handle(transaction, {RaceEvent::cancel, now});
  if (event) race_.handle(transaction, {*event, now, &attempt, &relayed});
}

bool StatefulProxy::on_unusable_response(const output::FailedAttempt& failed, TimePoint now) {
  Transaction* transaction = table_.find(failed.transaction);
  if (transaction == nullptr) return false;
  Attempt* attempt = transaction->find_attempt(
      [&](const Attempt& a) { return a.target.attempt == failed.attempt && a.is_live(); });
  if (attempt == nullptr) return true;
  wake(*transaction, now);
  attempt->garbled = true;
  on_transport_error(*transaction, *attempt, now);
  checkpoints_.after_event(*transaction, now);
  return true;
}

void StatefulProxy::on_lookup_result(uint64_t key, std::string_view referrals, TimePoint now) {
  Transaction* transaction = table_.find(key);
  if (transaction == nullptr) return;
  race_.handle(*transaction, {.event = RaceEvent::lookup_result, .now = now, .referrals = referrals});
  checkpoints_.after_event(*transaction, now);
}

void StatefulProxy::on_unreachable(const Flow& flow, TimePoint now) {
  const auto waiting_on_flow = [&](const Transaction& transaction) {
    return transaction.find_attempt([&](const Attempt& attempt) {
      return !attempt.client.has_response() && !attempt.client.has_transport_error() &&
             attempt.flow() == flow;
    });
  };
  for (const uint64_t key : table_.active(waiting_on_flow)) {
    Transaction* transaction = table_.find(key);
    Attempt* attempt = transaction != nullptr ? waiting_on_flow(*transaction) : nullptr;
    if (attempt == nullptr) continue;
    // The member's URI did not ask for TCP, so the failure of that is not held against it.
    const bool may_take_udp = transaction->is_pending() && attempt->is_live() && attempt->over_tcp;
    if (!may_take_udp || !client_.restart(*transaction, *attempt, now))
      on_transport_error(*transaction, *attempt, now);
    checkpoints_.after_event(*transaction, now);
  }
  if (!flow.is_stream()) return;
  // A ringing call's final response may have been lost with the connection. ClientSide::remind asks for it.
  const auto rings_on_flow = [&](const Transaction& transaction) {
    return transaction.race.state == RaceState::ringing && transaction.race.current->flow() == flow;
  };
  for (const uint64_t key : table_.active(rings_on_flow)) table_.find(key)->race.current->heard = {};
}

void StatefulProxy::on_transport_error(Transaction& transaction, Attempt& attempt, TimePoint now) {
  const bool was_live = transaction.is_pending() && attempt.is_live();
  attempt.client.on_transport_error();
  attempt.timeline.ended = attempt.age(now);
  if (!was_live) return;
  Blame::on_miss(transaction, attempt);
  race_.handle(transaction, {RaceEvent::transport_error, now, &attempt});
}

void StatefulProxy::on_timer(TimePoint now) {
  while (Transaction* transaction = table_.due(now)) {
    checkpoints_.mark_busy(*transaction);
    // A deadline is cleared first, so that none can stay due for ever.
    if (transaction->race.give_up_deadline <= now) {
      transaction->race.give_up_deadline = never;
      race_.handle(*transaction, {RaceEvent::give_up_timeout, now});
    } else if (transaction->race.attempt_deadline <= now) {
      transaction->race.attempt_deadline = never;
      race_.handle(*transaction, {RaceEvent::attempt_timeout, now});
    }
    for (Attempt* attempt = transaction->latest; attempt != nullptr; attempt = attempt->earlier)
      client_.on_timer(*transaction, *attempt, now);
    server_.on_timer(*transaction, now);
    checkpoints_.after_event(*transaction, now);
  }
}

StatefulProxy::Denial StatefulProxy::deny_resources(uint64_t call, TimePoint now) {
  const auto& pending = table_.active([&](const Transaction& t) {
    return t.origin.call == call && t.is_invite() &&
           action_for(t.race.state, RaceEvent::bearer_refused) != RaceAction::ignore;
  });
  return pending.empty() ? Denial::no_such_call : deny_transaction(pending.front(), false, now);
}

StatefulProxy::Denial StatefulProxy::deny_transaction(uint64_t key, bool demands, TimePoint now) {
  Transaction* transaction = table_.find(key);
  if (transaction == nullptr ||
      action_for(transaction->race.state, RaceEvent::bearer_refused) == RaceAction::ignore)
    return Denial::no_such_call;
  if (!demands && !transaction->marks().dialled) return Denial::left_alone;
  race_.handle(*transaction, {RaceEvent::bearer_refused, now});
  checkpoints_.after_event(*transaction, now);
  return Denial::redirected;
}

void StatefulProxy::wake(Transaction& transaction, TimePoint now) {
  checkpoints_.mark_busy(transaction);
  if (std::exchange(transaction.is_asleep, false)) race_.resume(transaction, false, now);
}

}  // namespace sos::failover
