#include "dataplane/engine/engine.h"

#include "dataplane/engine/failover/request_writer.h"
#include "dataplane/engine/output/report.h"
#include "dataplane/engine/proxy/stun.h"
#include "dataplane/engine/repair.h"
#include "dataplane/engine/validation.h"

namespace sos::engine {

using proxy::Incoming;
using role::Verdict;
using sip::Fault;
using sip::Method;
using Result = output::Outcome::Result;

namespace {

// True for a message from the core that shows a dialog of an emergency call to go on.
bool is_sign_of_life(const Incoming& message, proxy::Marks marks) {
  return marks.emergency && !marks.new_call && message.side == Side::core &&
         message.envelope.cseq_method_text != "BYE";
}

}  // namespace

Engine::Engine(const Settings& settings, output::Sink& sink, Counters& counters)
    : keeps_state_(settings.keeps_state),
      workers_(settings.workers),
      key_fingerprint_(proxy::Tokens::fingerprint(settings.key)),
      sink_(sink),
      counters_(counters),
      node_{.listeners = settings.listeners,
            .tokens = proxy::Tokens(settings.key),
            .worker = settings.worker,
            .workers = settings.workers},
      dispatcher_(node_, settings.workers),
      sender_(node_, sink, counters),
      stateful_(node_, sender_, sink, counters, settings.tables, settings.pending_memory, key_fingerprint_),
      stateless_(node_, sender_, counters),
      prober_(node_, sender_, counters),
      pcscf_(node_, sink, counters, stateful_, settings.tables, settings.policy_control),
      ecscf_(node_, sink, counters, stateful_, settings.tables) {}

void Engine::use(const routing::Snapshot* snapshot) {
  if (snapshot == node_.snapshot) return;
  dispatcher_.use(snapshot);
  role_ = roles_[role_number(snapshot)];
  if (node_.worker == probing_worker) prober_.wake();
}

void Engine::receive(std::string_view bytes, const Flow& flow, TimePoint now, Decision& decision) {
  if (answer_keep_alive(bytes, flow)) {
    decision.verdict = Verdict::ignore;
    return decision.because("it is a keep-alive");
  }
  Fault fault = parse(bytes, flow);
  Incoming message{message_, {}, flow, node_.side(flow), now};
  sip::EnvelopeFault envelope_fault = sip::read_envelope(message_, message.envelope);
  const bool is_broken =
      !message_.is_response() && (!message_.is_request() || needs_repair(message_, envelope_fault));
  if (is_broken && repair(bytes, flow, fault)) {
    envelope_fault = sip::read_envelope(message_, message.envelope = {});
    decision.repaired = true;
    decision.because("its start line, Via, From, To or CSeq was broken, and is repaired");
  }
  if (!message_.is_request() && !message_.is_response())
    return drop(Counter::dropped_unparsable, "the first line is not that of a SIP message", decision);
  if (envelope_fault == sip::EnvelopeFault::via)
    return drop(Counter::dropped_unparsable, "its Via cannot be read", decision);
  identify(message, node_.tokens);
  if (message_.is_request()) prefetch_for(message);
  role::OwnTokens tokens;
  dispatcher_.read_tokens(message, tokens);
  if (message_.is_response() && (envelope_fault != sip::EnvelopeFault::none || fault != Fault::none)) {
    const bool is_forgiven = envelope_fault == sip::EnvelopeFault::none && tokens.branch &&
                             tokens.branch->marks.emergency && is_forgivable(fault, flow);
    if (!is_forgiven) return drop_unusable_response(tokens, now, decision);
  }
  if (const size_t owner = dispatcher_.owner_of(message, tokens); owner != node_.worker)
    return hand_over(owner, bytes, flow);
  if (flow.slot == Flow::accepted && !tie_to_association(message))
    return drop(Counter::dropped_esp_unknown_spi, "its connection's security association has ended",
                decision);
  if (message_.is_response()) return on_response(message, tokens, fault, decision);
  if (envelope_fault == sip::EnvelopeFault::none) return on_request(message, tokens, fault, decision);

  if (stateful_.absorb(message)) return;
  decide(message, tokens.routes, decision);  // to find out whether it is an emergency
  refuse_envelope(envelope_fault, decision);
  act(message, decision);
}

// A new request has its places in tables that are far larger than the cache.
void Engine::prefetch_for(const Incoming& request) const {
  stateful_.table().prefetch(request.transaction);
  if (!request.is(Method::invite)) return;
  stateful_.table().prefetch_for_call(request.call, request.flow.remote.address);
  if (request.side == Side::access) pcscf_.calls().prefetch(request.call, request.flow.remote.address);
}

Urgency Engine::receive_queued(std::string_view bytes, const Flow& flow, Urgency claimed, TimePoint now) {
  urgency_ = claimed;
  receive(bytes, flow, now);
  return std::exchange(urgency_, Urgency::fresh);
}

void Engine::receive_overloaded(std::string_view bytes, const Flow& flow, TimePoint now) {
  overloaded_ = true;
  receive(bytes, flow, now);
  overloaded_ = false;
}

bool Engine::is_new_emergency_request(std::string_view bytes) const {
  return has_emergency_uri(bytes, node_.snapshot, node_.worker);
}

void Engine::hand_over(size_t owner, std::string_view bytes, const Flow& flow) {
  counters_.add(Counter::handed_over);
  sink_.hand_over(owner, flow, bytes, triage(bytes, flow) == Urgency::emergency);
}

bool Engine::answer_keep_alive(std::string_view bytes, const Flow& flow) {
  if (!bytes.empty() && bytes.front() > ' ') return false;
  if (proxy::is_stun_binding_request(bytes)) {
    proxy::write_stun_response(bytes, flow.remote, out_.clear());
    sender_.send(out_, flow, false);
  } else if (!text::all_of(bytes, [](char c) { return text::is_space(c) || c == '\0'; })) {
    return false;
  }
  counters_.add(Counter::keep_alives);
  return true;
}

// Parses into message_, and repairs its line ends and Content-Length if need be. So all later steps may pass
// its bytes on as they are. Returns the fault of the message as it was received.
Fault Engine::parse(std::string_view bytes, const Flow& flow) {
  Fault fault = message_.parse(bytes);
  // The stream thread passes on an incomplete message in two cases: the rest did not come in time, or the
  // whole would be too large.
  const bool outgrows =
      bytes.size() >= sip::max_message_size || message_.declared_size() > sip::max_message_size;
  if (flow.is_stream() && sip::is_incomplete(fault) && outgrows) fault = Fault::too_large;
  if (message_.is_regular() || (!message_.is_request() && !message_.is_response())) return fault;
  sip::write_regular(message_, regular_.clear());
  message_.parse(regular_.view());
  return regular_.overflowed() || (fault == Fault::none && !message_.is_regular()) ? Fault::too_large : fault;
}

// Returns false, with nothing changed, unless the message looks like an emergency request.
bool Engine::repair(std::string_view bytes, const Flow& flow, Fault& fault) {
  if (triage(bytes, flow) != Urgency::emergency || text::starts_any_case(text::trim_front(bytes), "SIP/"))
    return false;
  if (bytes.find('\n') == std::string_view::npos && bytes.find('\r') != std::string_view::npos) {
    write_with_line_feeds(bytes, out_.clear());
    fault = parse(bytes = out_.view(), flow);
  }
  write_repaired(bytes, message_, flow, repaired_.clear());
  const Fault remaining = parse(repaired_.view(), flow);
  if (fault == Fault::none || fault == Fault::start_line || fault == Fault::request_uri) fault = remaining;
  if (repaired_.overflowed()) fault = Fault::too_large;
  return true;
}

// A protected connection comes from the phone's client port, but tokens and registrations know the phone by
// its server port. Returns false if the connection's association has ended.
bool Engine::tie_to_association(Incoming& message) {
  const ipsec::Association* association = pcscf_.associations().find(message.flow);
  if (association == nullptr) return false;
  message.reply_to = message.flow.in_slot(association->slot);
  message.flow = association->flow(message.flow.transport);
  return true;
}

void Engine::drop(Counter counter, const char* reason, Decision& decision) {
  counters_.add(counter);
  decision.verdict = counter == Counter::dropped_unparsable ? Verdict::malformed : Verdict::response;
  decision.because(reason);
}

// Its Call-ID may be out of reach, and so its worker unknown. Every worker is told, so that no call waits for
// it.
void Engine::drop_unusable_response(const role::OwnTokens& tokens, TimePoint now, Decision& decision) {
  drop(Counter::dropped_unparsable,
       "the response is cut short or too large, or its Call-ID or CSeq cannot be read", decision);
  const bool answers_cancel = message_.first(sip::HeaderId::cseq).ends_with("CANCEL");
  if (!tokens.branch || message_.status() < 200 || answers_cancel) return;
  const output::FailedAttempt failed{tokens.branch->transaction, tokens.branch->attempt};
  if (!stateful_.on_unusable_response(failed, now)) sink_.tell_other_workers(failed);
}

void Engine::on_response(const Incoming& response, const role::OwnTokens& tokens, Fault fault,
                         Decision& decision) {
  if (!tokens.branch)
    return drop(Counter::dropped_stray_response, "its top Via is not ours, so it would be dropped", decision);
  decision.verdict = Verdict::response;
  if (answers_probe(response, tokens))
    return prober_.on_response(*tokens.branch, message_.status(), response.now);
  if (fault != Fault::none) counters_.add(Counter::emergency_messages_repaired);

  // A transaction absorbs a 100, which then needs no second Via.
  std::optional<sip::Via> next_via = message_.status() != 100 ? proxy::second_via(response) : std::nullopt;
  proxy::Edits& edits = decision.forwarding.edits;
  const bool own = tokens.branch->marks.own;
  if (!own) role_->on_response(response, *tokens.branch, edits, decision.scratch);
  const failover::Relayed relayed{response, *tokens.branch, next_via, edits};
  if (!stateful_.on_response(relayed) && !own) {
    if (!next_via) next_via = proxy::second_via(response);
    stateless_.on_response(relayed, *role_);
  }
  if (message_.status() / 100 == 2 && is_sign_of_life(response, tokens.branch->marks))
    stateful_.on_callee_heard(response);
  // A caller who accepts a BYE knew of the dialog. A phone's own BYE has shown that already.
  if (!own && message_.status() / 100 == 2 && response.envelope.cseq_method_text == "BYE" &&
      (response.side == Side::access || tokens.branch->marks.is_toward_caller()))
    stateful_.on_dialog_message(response, false, true);
}

void Engine::on_request(const Incoming& request, const role::OwnTokens& tokens, Fault fault,
                        Decision& decision) {
  if (stateful_.absorb(request)) return;
  if (request.is(Method::ack) && proxy::is_our_tag(request.envelope.to_tag, request.transaction)) return;
  decide(request, tokens.routes, decision);
  if (urgency_ != Urgency::fresh && request.side == Side::access) {
    if (const Urgency real = urgency_of(request, decision); real > urgency_) return void(urgency_ = real);
  }
  validate(request, tokens.routes, fault, decision);
  if (overloaded_) refuse_for_overload(request, decision);
  if ((fault != Fault::none || decision.repaired) && decision.forwards())
    counters_.add(Counter::emergency_messages_repaired);
  act(request, decision);
}

void Engine::decide(const Incoming& request, const proxy::RouteSet& routes, Decision& decision) {
  role_->decide(request, routes, decision);
  for (const Counter finding : decision.findings) counters_.add(finding);
  if (decision.unknown_name.size() > 0) sink_.want_name(decision.unknown_name.view());
}

void Engine::act(const Incoming& request, Decision& decision) {
  const proxy::Marks marks = decision.forwarding.own.marks;
  const bool new_call = marks.new_call && !request.is_ack_or_cancel();
  if (new_call && stopping_ && decision.forwards()) {
    if (!request.flow.is_stream()) return counters_.add(Counter::dropped_stopping);
    decision.give_up("the dataplane was stopping");
  }
  if (new_call) counters_.add(marks.emergency ? Counter::emergency_requests : Counter::test_calls);
  if (new_call && decision.repaired_urn) counters_.add(Counter::emergency_urns_repaired);
  if (decision.forwards() || decision.reply.status == 200) {
    role_->commit(request, decision);
    if (decision.verdict == Verdict::in_dialog || request.is(Method::ack))
      stateful_.on_dialog_message(request, decision.from_callee,
                                  request.side == Side::core || decision.dialog);
    if (decision.from_callee && is_sign_of_life(request, marks)) stateful_.on_callee_heard(request);
  }
  if (decision.forwards() && !forward(request, decision)) {
    if (marks.new_call) {
      decision.give_up("no member has an address, or the request is too large to send");
    } else {
      decision.refuse(513, "Message Too Large", Counter::rejected_too_large,
                      "our headers would make it too large");
    }
  }
  if (!decision.forwards() && request.is(Method::ack)) return counters_.add(Counter::dropped_stray_ack);
  if (decision.counter) counters_.add(*decision.counter);
  if (decision.reply.status != 0) answer(request, decision);
  if (decision.verdict != Verdict::ignore || !new_call) return;
  record(request, decision, Result::ignored);
  if (keeps_state_) stateful_.ignore(request, marks, *role_);
}

// An emergency request gets a transaction so that it can fail over. Any other gets one only if a stream is
// involved: then we must retransmit on the UDP side, and report a connection that fails. Returns false if
// nothing was sent.
bool Engine::forward(const Incoming& request, Decision& decision) {
  const failover::Forwarding& forwarding = decision.forwarding;
  const bool new_call = forwarding.own.marks.new_call && !request.is_ack_or_cancel();
  if (!forwarding.own.marks.new_call) {
    counters_.add(decision.verdict == Verdict::in_dialog ? Counter::dialog_requests
                                                         : Counter::ordinary_requests);
  }

  const bool may_keep_state = keeps_state_ && !forwarding.forbids_state && !request.is_ack_or_cancel() &&
                              (new_call || forwarding.route == nullptr || forwarding.own.path);
  const bool has_stream = request.flow.is_stream() || (forwarding.hop && forwarding.hop->is_stream());
  const bool wants_state = may_keep_state && (new_call || has_stream || forwarding.needs_state);
  if (wants_state && stateful_.forward(request, forwarding, *role_)) return true;
  if (wants_state && !new_call) counters_.add(Counter::transactions_refused);

  const auto prepared = stateless_.prepare(request, forwarding, *role_);
  if (!prepared) return false;
  if (may_keep_state && !wants_state &&
      failover::prefers_tcp(node_, prepared->flow, prepared->bytes.size()) &&
      stateful_.forward(request, forwarding, *role_))
    return true;
  const uint16_t reconnect_port =
      request.side == Side::core ? forwarding.reconnect_port : prepared->flow.remote.port;
  if (!sender_.send(prepared->bytes, prepared->flow, forwarding.own.marks.emergency, reconnect_port))
    return false;
  if (new_call) record(request, decision, Result::stateless);
  return true;
}

void Engine::answer(const Incoming& request, Decision& decision) {
  const proxy::Marks marks = decision.forwarding.own.marks;
  proxy::Reply reply = decision.reply;
  if (decision.verdict == Verdict::redirect) {
    reply = role_->give_up(request.flow, request.envelope.via, decision.service);
    if (reply.status != 380) decision.verdict = Verdict::reject;
    if (request.is(Method::cancel)) reply = {481, "Call/Transaction Does Not Exist"};
    decision.reply.status = reply.status;
  }
  // The refusal of any other request needs no transaction. Its sender has had no 100, and so retransmits
  // until a response gets through.
  const bool new_call = marks.new_call && !request.is_ack_or_cancel();
  const bool keeps_state = keeps_state_ && new_call && decision.verdict != Verdict::malformed;
  if (new_call)
    record(request, decision, decision.verdict == Verdict::redirect ? Result::redirected : Result::failed);
  if (!keeps_state || !stateful_.respond(request, marks, reply, *role_))
    sender_.reply(request, reply, marks.emergency);
}

void Engine::record(const Incoming& request, const Decision& decision, Result result) {
  sip::MessageBuffer& edited = out_.clear()
                               << message_.method_text() << ' ' << decision.service << " SIP/2.0\r\n";
  write_request_rest(request, decision.forwarding.edits, edited);
  const size_t unrecorded = edited.overflowed() ? 0 : decision.forwarding.unrecorded_size(message_);
  const char* why = decision.why.empty() ? "" : decision.why.back();
  output::report(
      {.result = result,
       .test = !decision.forwarding.own.marks.emergency,
       .by_policy = decision.by_policy,
       .located = decision.forwarding.own.located,
       .status = decision.reply.status,
       .transaction = request.transaction,
       .received = request.now,
       .phone = request.flow,
       .why = result == Result::stateless ? "there was no room for its transaction, so its outcome is unknown"
                                          : why,
       .request = edited.view().substr(0, edited.size() - unrecorded),
       .area =
           decision.forwarding.route != nullptr ? node_.snapshot->area_name(*decision.forwarding.route) : ""},
      sink_, counters_);
}

void Engine::on_timer(TimePoint now) {
  stateful_.on_timer(now);
  prober_.on_timer(now);
  for (role::Role* role : roles_) role->on_timer(now);
}

TimePoint Engine::next_deadline() const {
  return std::min(
      {stateful_.next_deadline(), prober_.next_deadline(), pcscf_.next_deadline(), ecscf_.next_deadline()});
}

void Engine::on_unreachable(const Flow& flow, TimePoint now) {
  if (node_.worker == probing_worker) prober_.on_unreachable(flow, now);
  stateful_.on_unreachable(flow, now);
}

void Engine::restore(const output::SavedState& state, TimePoint started) {
  for (role::Role* role : roles_) role->restore(state, started);
}

void Engine::resume(std::span<char> earlier, TimePoint now) {
  const failover::EarlierStore store(earlier, key_fingerprint_);
  if (!store.is_usable() && node_.worker == 0) counters_.add(Counter::pending_not_resumed);
  const std::array<failover::TransactionUser*, 2> users{roles_[0], roles_[1]};
  for (failover::PendingSlot& slot : store.slots()) {
    if (sos::owner_of(slot.home, workers_) == node_.worker && slot.is_in_use())
      stateful_.succession().resume(store, slot, users, now);
  }
}

bool Engine::save_again(size_t& position) {
  constexpr size_t slots_at_a_time = 256;
  bool more = false;
  for (role::Role* role : roles_) more = role->save_again(position, position + slots_at_a_time) || more;
  position += slots_at_a_time;
  return more;
}

void Engine::prefault_memory() const {
  stateful_.prefault_memory();
  for (const role::Role* role : roles_) role->prefault_memory();
}

failover::StatefulProxy::Denial Engine::deny_resources(std::string_view call_id, TimePoint now) {
  return stateful_.deny_resources(proxy::Tokens::call_of(call_id), now);
}

}  // namespace sos::engine
