#include "dataplane/engine/engine.h"

#include "dataplane/engine/proxy/stun.h"
#include "dataplane/engine/validation.h"

namespace sos::engine {

using proxy::Incoming;
using role::Verdict;
using sip::Fault;
using sip::Method;
using Result = output::Outcome::Result;

Engine::Engine(const Settings& settings, output::Sink& sink, Counters& counters)
    : workers_(settings.workers),
      keeps_state_(settings.keeps_state),
      context_(settings.listeners, settings.key, settings.worker, sink, counters),
      pcscf_(context_, settings.tables),
      ecscf_(context_, settings.tables),
      stateful_(context_, settings.tables),
      stateless_(context_),
      prober_(context_) {
  context_.user = role_;
}

void Engine::use(const routing::Snapshot* snapshot) {
  if (snapshot == context_.snapshot) return;
  context_.snapshot = snapshot;
  context_.user = role_ =
      snapshot != nullptr && snapshot->is_ecscf() ? static_cast<role::Role*>(&ecscf_) : &pcscf_;
  if (context_.worker == probing_worker) prober_.wake();
}

void Engine::receive(std::string_view bytes, const Flow& flow, TimePoint now, Decision& decision) {
  if (answer_keep_alive(bytes, flow)) {
    decision.verdict = Verdict::ignore;
    return decision.because("it is a keep-alive");
  }
  const Fault fault = parse(bytes, flow);
  if (!message_.is_request() && !message_.is_response()) {
    return drop(Counter::dropped_unparsable, "the first line is not that of a SIP message", decision);
  }
  Incoming message{message_, {}, flow, context_.side(flow), now};
  const sip::EnvelopeFault envelope_fault = sip::read_envelope(message_, message.envelope);
  if (envelope_fault == sip::EnvelopeFault::via ||
      (envelope_fault != sip::EnvelopeFault::none && message_.is_response())) {
    return drop(Counter::dropped_unparsable, "its Via, Call-ID or CSeq cannot be read", decision);
  }
  if (message_.is_request()) {
    identify(message, context_.tokens);
    stateful_.table().prefetch(message.transaction);
  }
  Ties ties;
  read_ties(message, context_.listeners, context_.tokens, context_.snapshot, ties);
  if (const size_t owner = owner_of(message, ties, workers_); owner != context_.worker) {
    context_.counters.add(Counter::handed_over);
    return context_.sink.hand_over(owner, flow, bytes, triage(bytes, flow) == Urgency::emergency);
  }
  if (flow.slot == Flow::accepted && !tie_to_association(message))
    return drop(Counter::dropped_esp_unknown_spi, "its connection's security association has ended",
                decision);
  if (message_.is_response()) return on_response(message, ties, fault, decision);
  if (envelope_fault == sip::EnvelopeFault::none) return on_request(message, ties, fault, decision);

  role_->decide(message, ties.routes, decision);  // so that an emergency request is recorded as one
  refuse_envelope(envelope_fault, decision);
  act(message, decision);
}

void Engine::receive_overloaded(std::string_view bytes, const Flow& flow, TimePoint now) {
  overloaded_ = true;
  receive(bytes, flow, now);
  overloaded_ = false;
}

bool Engine::answer_keep_alive(std::string_view bytes, const Flow& flow) {
  if (!bytes.empty() && bytes.front() > ' ') return false;
  if (proxy::is_stun_binding_request(bytes)) {
    proxy::write_stun_response(bytes, flow.remote, context_.draft());
    context_.send_draft(flow, false);
  } else if (!text::all_of(bytes, [](char c) { return text::is_space(c) || c == '\0'; })) {
    return false;
  }
  context_.counters.add(Counter::keep_alives);
  return true;
}

// All that follows may take message_ to be regular. The fault is that of the bytes as they came.
Fault Engine::parse(std::string_view bytes, const Flow& flow) {
  Fault fault = message_.parse(bytes);
  // A stream yields an incomplete message when its time is up, or as soon as it is bound to outgrow the
  // limit.
  const bool outgrows =
      bytes.size() >= sip::max_message_size || message_.declared_size() > sip::max_message_size;
  if (flow.is_stream() && sip::is_incomplete(fault) && outgrows) fault = Fault::too_large;
  if (message_.is_regular() || (!message_.is_request() && !message_.is_response())) return fault;
  sip::write_regular(message_, regular_.clear());
  message_.parse(regular_.view());
  return regular_.overflowed() || (fault == Fault::none && !message_.is_regular()) ? Fault::too_large : fault;
}

// A phone's connection comes from its client port, but the phone is known by its server port.
bool Engine::tie_to_association(Incoming& message) {
  const ipsec::Association* association = pcscf_.associations().find(message.flow);
  if (association == nullptr) return false;
  message.reply_to = message.flow.in_slot(association->slot);
  message.flow = association->flow(message.flow.transport);
  return true;
}

void Engine::drop(Counter counter, const char* reason, Decision& decision) {
  context_.counters.add(counter);
  decision.verdict = counter == Counter::dropped_unparsable ? Verdict::malformed : Verdict::response;
  decision.because(reason);
}

void Engine::on_response(const Incoming& response, const Ties& ties, Fault fault, Decision& decision) {
  const bool forgiven = ties.branch && ties.branch->marks.emergency && is_forgivable(fault, response.flow);
  if (fault != Fault::none && !forgiven)
    return drop(Counter::dropped_unparsable, "the response is cut short or too large", decision);
  if (!ties.branch)
    return drop(Counter::dropped_stray_response, "its top Via is not ours, so it would be dropped", decision);
  decision.verdict = Verdict::response;
  if (ties.is_probe(response)) return prober_.on_response(*ties.branch, message_.status(), response.now);
  if (forgiven) context_.counters.add(Counter::emergency_messages_repaired);

  const auto next_via = proxy::second_via(response);
  proxy::Edits& edits = decision.forwarding.edits;
  const bool own = ties.branch->marks.own;
  if (!own) role_->on_response(response, *ties.branch, edits);
  const proxy::Relayed relayed{response, *ties.branch, next_via, edits};
  if (!stateful_.on_response(relayed) && !own) stateless_.on_response(relayed);
}

void Engine::on_request(const Incoming& request, const Ties& ties, Fault fault, Decision& decision) {
  if (stateful_.absorb(request)) return;
  if (request.is(Method::ack) && proxy::is_our_tag(request.envelope.to_tag, request.transaction)) return;
  role_->decide(request, ties.routes, decision);
  validate(request, ties.routes, fault, decision);
  if (overloaded_) refuse_for_overload(request, decision);
  if (fault != Fault::none && decision.forwards())
    context_.counters.add(Counter::emergency_messages_repaired);
  act(request, decision);
}

void Engine::act(const Incoming& request, Decision& decision) {
  const proxy::Marks marks = decision.forwarding.stamp.marks;
  const bool new_call = marks.new_call && !request.follows();
  if (new_call) context_.counters.add(marks.emergency ? Counter::emergency_requests : Counter::test_calls);
  if (new_call && decision.repaired_urn) context_.counters.add(Counter::emergency_urns_repaired);
  if (decision.forwards() || decision.reply.status == 200) role_->commit(request, decision);
  if (decision.forwards() && !forward(request, decision)) {
    if (marks.new_call) {
      decision.give_up("no member has an address, or the request is too large to send");
    } else {
      decision.refuse(513, "Message Too Large", Counter::rejected_too_large,
                      "our headers would make it too large");
    }
  }
  if (!decision.forwards() && request.is(Method::ack))
    return context_.counters.add(Counter::dropped_stray_ack);
  if (decision.counter) context_.counters.add(*decision.counter);
  if (decision.reply.status != 0) answer(request, decision);
  if (decision.verdict != Verdict::ignore || !new_call) return;
  record(request, decision, Result::ignored);
  if (keeps_state_) stateful_.ignore(request, marks);
}

// State is kept to fail over, and where a stream needs someone to retransmit or to report its failure.
bool Engine::forward(const Incoming& request, Decision& decision) {
  const proxy::Forwarding& forwarding = decision.forwarding;
  const bool new_call = forwarding.stamp.marks.new_call && !request.follows();
  if (!forwarding.stamp.marks.new_call) {
    context_.counters.add(decision.verdict == Verdict::in_dialog ? Counter::dialog_requests
                                                                 : Counter::ordinary_requests);
  }

  const bool may_keep_state = keeps_state_ && !request.follows() && (new_call || forwarding.route == nullptr);
  const bool has_stream = request.flow.is_stream() || (forwarding.hop && forwarding.hop->is_stream());
  const bool wants_state = may_keep_state && (new_call || has_stream || forwarding.needs_state);
  if (wants_state && stateful_.forward(request, forwarding)) return true;
  if (wants_state && !new_call) context_.counters.add(Counter::transactions_refused);

  auto hop = stateless_.draft(request, forwarding);
  if (!hop) return false;
  if (may_keep_state && !wants_state && context_.drafted().size() > proxy::large_request &&
      context_.has_connection_beside(hop->flow)) {
    if (stateful_.forward(request, forwarding)) return true;
    stateless_.draft(request, forwarding);
  }
  const uint16_t reconnect_port =
      request.side == Side::core ? forwarding.reconnect_port : hop->flow.remote.port;
  if (!context_.send_draft(hop->flow, forwarding.stamp.marks.emergency, reconnect_port)) return false;
  if (new_call) record(request, decision, Result::stateless);
  return true;
}

void Engine::answer(const Incoming& request, Decision& decision) {
  const proxy::Marks marks = decision.forwarding.stamp.marks;
  proxy::Reply reply = decision.reply;
  if (decision.verdict == Verdict::redirect) {
    reply = request.is(Method::cancel) ? proxy::Reply{481, "Call/Transaction Does Not Exist"}
                                       : role_->give_up(request.flow, request.envelope.via, decision.service);
    decision.reply.status = reply.status;
    if (role_ == &ecscf_) decision.verdict = Verdict::reject;
  }
  // Other failures need no transaction: without a 100, the sender repeats its request until it has one.
  const bool new_call = marks.new_call && !request.follows();
  const bool keeps_state = keeps_state_ && new_call && decision.verdict != Verdict::malformed;
  if (!keeps_state || !stateful_.answer(request, marks, reply))
    context_.reply(request, reply, marks.emergency);
  if (new_call)
    record(request, decision, decision.verdict == Verdict::redirect ? Result::redirected : Result::failed);
}

void Engine::record(const Incoming& request, const Decision& decision, Result result) {
  sip::MessageBuffer& edited = context_.draft()
                               << message_.method_text() << ' ' << decision.service << " SIP/2.0\r\n";
  write_request_rest(request, decision.forwarding.edits, edited);
  const char* why = decision.why.empty() ? "" : decision.why.back();
  context_.record(
      {.result = result,
       .test = !decision.forwarding.stamp.marks.emergency,
       .by_policy = decision.by_policy,
       .located = decision.forwarding.stamp.located,
       .status = decision.reply.status,
       .received = request.now,
       .phone = request.flow,
       .why = result == Result::stateless ? "there was no room for its transaction, so its outcome is unknown"
                                          : why,
       .request = edited.view(),
       .area = decision.forwarding.route != nullptr ? context_.snapshot->area_name(*decision.forwarding.route)
                                                    : ""});
}

void Engine::on_timer(TimePoint now) {
  stateful_.on_timer(now);
  prober_.on_timer(now);
  pcscf_.registrations().on_timer(now);
  pcscf_.associations().on_timer(now);
  ecscf_.dialogs().on_timer(now);
}

TimePoint Engine::next_deadline() const {
  return std::min({stateful_.next_deadline(), prober_.next_deadline(), registrations().next_deadline(),
                   pcscf_.associations().next_deadline(), dialogs().next_deadline()});
}

void Engine::on_unreachable(const Flow& flow, TimePoint now) {
  if (context_.worker == probing_worker) prober_.on_unreachable(flow, now);
  stateful_.on_unreachable(flow, now);
}

void Engine::restore(const output::SavedState& kept, TimePoint started) {
  if (kept.kind == output::SavedState::Kind::association) pcscf_.associations().restore(kept, started);
  if (kept.kind == output::SavedState::Kind::registration) pcscf_.registrations().restore(kept);
  if (kept.kind == output::SavedState::Kind::dialog) ecscf_.dialogs().restore(kept);
}

bool Engine::save_again(size_t& position) {
  bool more = false;
  const auto sweep = [&, end = position + 256](auto& table) {
    for (size_t slot = position; slot < std::min(end, table.capacity()); ++slot) table.save_again(slot);
    more = more || end < table.capacity();
  };
  sweep(pcscf_.registrations());
  sweep(pcscf_.associations());
  sweep(ecscf_.dialogs());
  position += 256;
  return more;
}

void Engine::claim_memory() const {
  transactions().claim_memory();
  registrations().claim_memory();
  dialogs().claim_memory();
}

proxy::StatefulProxy::Denial Engine::deny_resources(std::string_view call_id, TimePoint now) {
  return stateful_.deny_resources(proxy::Tokens::call_of(call_id), now);
}

}  // namespace sos::engine
