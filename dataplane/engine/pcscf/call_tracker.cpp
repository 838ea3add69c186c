#include "dataplane/engine/pcscf/call_tracker.h"

#include <utility>

#include "dataplane/engine/pcscf/steering.h"
#include "dataplane/engine/role/dialog_routes.h"
#include "dataplane/engine/role/role.h"
#include "parsers/sip/name_address.h"

namespace sos::pcscf {
namespace {

using proxy::Incoming;
using sip::HeaderId;
using Phase = Call::Phase;

// An entry is forgotten after this much silence. An early one is normally erased when its INVITE fails.
constexpr Duration early_lifetime = std::chrono::hours(1);
constexpr Duration answered_lifetime = std::chrono::hours(12);

void write_route_to(const Flow& hop, text::Buffer<96>& out) {
  out << "<sip:" << hop.remote.text().view();
  if (hop.is_stream()) out << (hop.transport == Transport::tls ? ";transport=tls" : ";transport=tcp");
  out << ";lr>";
}

}  // namespace

void CallTracker::on_invite(const Incoming& request, proxy::Marks marks) {
  // A late copy of the INVITE must not take the place of the call that it set up.
  const Call* old = calls_.of_invite(request.call, request.flow.remote.address, request.transaction);
  if (old != nullptr && old->phase == Phase::answered) return;

  CallState state{.emergency = marks.emergency,
                  .external = marks.external,
                  .call = request.call,
                  .transaction = request.transaction,
                  .origin = request.flow,
                  .phone = request.listening_flow()};
  follower_.recognise_phone(request, state);
  // An INVITE without a transaction comes here again when it is repeated.
  const bool replaces_legs =
      old != nullptr && old->phase != Phase::ended && (old->has_legs() || old->lacks_legs);
  calls_.add(state, request.now + early_lifetime).lacks_legs |= replaces_legs;
}

// The PSAP is the far end here too, and its From tag names the one leg.
void CallTracker::on_callback(const Incoming& request, const failover::Forwarding& forwarding,
                              role::Scratch& scratch) {
  const Flow phone = forwarding.hop.value_or(Flow{});
  if (calls_.of_invite(request.call, phone.remote.address, request.transaction) != nullptr) return;
  role::DialogRoute route;
  role::read_route_to_sender(request.message, route);
  const uint64_t tag = far_tag_of(request);
  Call& call = calls_.add({.phase = Phase::answered,
                           .emergency = true,
                           .has_member = true,
                           .call = request.call,
                           .transaction = request.transaction,
                           .callee_tag = tag,
                           .origin = phone,
                           .phone = phone,
                           .member = forwarding.own.dialog_hop},
                          request.now + early_lifetime);
  calls_.put_leg(call, {.tag = tag,
                        .state = Leg::State::answered,
                        .has_route_set = true,
                        .through_member = route.routes.empty() && role::is_behind_nat(request, route.target),
                        .routes = role::joined(route.routes, scratch),
                        .target = route.target});
  calls_.on_changed(call, call.expires);
}

Call* CallTracker::entry_of(const failover::Origin& origin) const {
  return calls_.of_invite(origin.call, origin.source.remote.address, origin.transaction);
}

void CallTracker::on_taken(const failover::Origin& origin, const Flow& member, const Incoming& response) {
  Call* call = entry_of(origin);
  if (call == nullptr || call->phase != Phase::early) return;
  call->has_member = true;
  call->member = member;
  if (response.message.status() < 200) return;
  call->phase = Phase::answered;
  call->callee_tag = far_tag_of(response);
  if (call->is_hung_up_in(call->callee_tag)) return calls_.end(*call, response.now);
  calls_.on_changed(*call, response.now + answered_lifetime);
}

void CallTracker::on_caller_heard(const failover::Origin& origin, const Incoming& request) {
  if (Call* call = entry_of(origin)) follower_.on_heard(*call, request, false);
}

// The entry stays for now, so that the failure can still follow the phone, and a late 2xx finds it.
void CallTracker::on_ended(const failover::Origin& origin, TimePoint now) {
  Call* call = entry_of(origin);
  if (call == nullptr || call->phase != Phase::early) return;
  call->has_failed = true;
  calls_.on_changed(*call, now + proxy::transaction_timeout);
}

void CallTracker::save_pending(const failover::Origin& origin, tables::Packer& out) const {
  if (const Call* call = entry_of(origin); call != nullptr && call->phase != Phase::ended)
    Calls::pack(*call, out);
}

void CallTracker::resume_pending(std::string_view saved, TimePoint now) {
  Call* call = saved.empty() ? nullptr : calls_.restore(saved, now + early_lifetime);
  if (call == nullptr) return;
  // The state file lacks it if its ring was full, or the disk.
  if (call->phase == Phase::answered) calls_.on_changed(*call, now + answered_lifetime);
  follower_.after_restart(*call, now);
}

void CallTracker::restore(const output::SavedState& state, TimePoint now) {
  if (Call* call = calls_.restore(state.bytes, state.expires)) follower_.after_restart(*call, now);
}

void CallTracker::on_dialog_begun(const Incoming& response, const proxy::BranchToken& token,
                                  std::optional<std::string_view> routes, std::string_view target) {
  Call* call = calls_.of_invite(response.call, token.reply_to.remote.address, token.transaction);
  if (call == nullptr) call = calls_.find(response, token.reply_to.remote.address);
  const uint64_t tag = far_tag_of(response);
  const bool answers = response.message.status() >= 200;
  if (call == nullptr || call->emergency != token.marks.emergency ||
      (!answers && call->phase != Phase::early))
    return;

  // A leg without a route set goes to the member that took the call. If another member has answered as well,
  // a route to that one stands in for its route set.
  text::Buffer<96> other_member;
  if (!routes && call->phase != Phase::early) {
    if (const std::optional<Flow> hop = stateful_.hop_of(token); hop && *hop != call->member) {
      write_route_to(*hop, other_member);
      routes = other_member.view();
    }
  }

  // A 2xx sets the route set anew (RFC 3261 13.2.2.4).
  Leg leg{.tag = tag,
          .state = answers ? Leg::State::answered : Leg::State::early,
          .has_route_set = routes.has_value(),
          .routes = routes.value_or(""),
          .target = target};
  const bool misses_ack = call->acks.on_response(response.message);
  const Legs legs = call->legs();
  if (const Leg* known = legs.find(tag)) {
    if (misses_ack && known->state == leg.state) return try_other_way(*call, *known, response);
    if (target.empty()) leg.target = known->target;
    if (!answers) leg.target_before = leg.target != known->target ? known->target : known->target_before;
    leg.through_member = known->through_member && leg.routes == known->routes && leg.target == known->target;
    if (known->state != Leg::State::early || leg == *known) return;
  }
  calls_.put_leg(*call, leg);
  if (call->phase == Phase::early) return;  // on_taken() follows for the first 2xx of its own INVITE
  if (call->has_legs()) calls_.revive(*call);
  if (call->phase == Phase::answered) calls_.on_changed(*call, response.now + answered_lifetime);
}

// The leg's ACK or PRACK does not arrive. So its requests change from the route set to the member, or back.
void CallTracker::try_other_way(Call& call, Leg leg, const Incoming& answer) {
  if (!leg.has_route_set || leg.target.empty() ||
      role::names_sender(role::next_uri(leg.routes, leg.target), answer))
    return;
  leg.through_member = !leg.through_member;
  counters_.add(Counter::dialogs_rerouted);
  calls_.put_leg(call, leg);
  if (call.phase == Phase::answered) calls_.on_changed(call, answer.now + answered_lifetime);
}

void CallTracker::on_dialog_response(const Incoming& response, const proxy::BranchToken& token) {
  const std::string_view method = response.envelope.cseq_method_text;
  const uint16_t status = response.message.status();

  if (!role::is_refresh(method)) return;
  const inet::Address home = home_of(response, token);
  if (response.side == Side::core) {
    Call* call = status < 300 ? calls_.find(response, home) : nullptr;
    if (call != nullptr)
      refresh_target(*call, far_tag_of(response), role::remote_target_of(response.message));
    return;
  }
  if (status < 200) return;
  if (Call* callback = calls_.of_invite(response.call, home, token.transaction)) {
    if (callback->phase != Phase::answered) return;
    return status < 300 ? calls_.on_changed(*callback, response.now + answered_lifetime)
                        : calls_.end(*callback, response.now);
  }
  // RFC 6141 4: a request that is refused has not changed the remote target.
  Call* call = status >= 300 ? calls_.find(response, home) : nullptr;
  if (call == nullptr || call->refresh != token.transaction) return;
  const Legs legs = call->legs();
  if (const Leg* leg = legs.find(far_tag_of(response))) refresh_target(*call, leg->tag, leg->target_before);
}

// It is final, whichever of the dialog's BYEs it answers, and whatever comes of the others.
void CallTracker::on_bye_accepted(const output::AcceptedBye& bye, TimePoint now) {
  Call* call = calls_.with_bye(bye.call, bye.home, bye.transaction);
  if (call == nullptr) call = calls_.with_dialog(bye.call, bye.home, bye.far_tag);
  if (call == nullptr) return;
  const bool is_its_dialog = call->bye.transaction == bye.transaction || call->bye.far_tag == bye.far_tag;
  const bool was_in_doubt = is_its_dialog && std::exchange(call->bye, {}).may_be_missed;
  // A copy of the BYE may have been refused meanwhile.
  if (call->phase != Phase::ended) return end_dialog(*call, bye.far_tag, {}, now);
  if (was_in_doubt) calls_.on_changed(*call, call->expires);
}

// The dialog becomes what it was. A fork that only rang does not keep the call alive.
void CallTracker::on_bye_refused(const Incoming& response, const proxy::BranchToken& token) {
  Call* call = calls_.with_bye(response.call, home_of(response, token), token.transaction);
  if (call == nullptr) return;
  call->bye.may_be_missed = false;
  const uint64_t tag = call->bye.far_tag;
  const bool is_answered = call->bye.was_answered || (tag != 0 && tag == call->callee_tag);
  const Legs legs = call->legs();
  if (const Leg* known = legs.find(tag)) {
    if (known->state != Leg::State::ended) return;
    Leg leg = *known;
    leg.state = is_answered ? Leg::State::answered : Leg::State::early;
    calls_.put_leg(*call, leg);
  }
  if (!is_answered) return calls_.on_changed(*call, call->expires);
  calls_.revive(*call);
  calls_.on_changed(*call, response.now + answered_lifetime);
}

bool CallTracker::refresh_target(Call& call, uint64_t tag, std::string_view target) {
  const Legs legs = call.legs();
  const Leg* known = legs.find(tag);
  if (known == nullptr || target.empty() || target == known->target) return false;
  call.refresh = 0;
  Leg leg = *known;
  leg.target_before = std::exchange(leg.target, target);
  calls_.put_leg(call, leg);
  calls_.on_changed(call, call.expires);
  return true;
}

// Two PSAPs may both answer one INVITE. The phone then hangs up on one of them, and the call goes on.
void CallTracker::end_dialog(Call& call, uint64_t tag, EndingBye bye, TimePoint now) {
  const Legs legs = call.legs();
  const Leg* known = tag == 0 ? legs.main() : legs.find(tag);
  bye.was_answered = known == nullptr || known->state == Leg::State::answered;
  bye.far_tag = known != nullptr ? known->tag : call.callee_tag;
  if (known == nullptr) {
    if (call.phase != Phase::answered || (tag != 0 && tag != call.callee_tag)) return;
    call.bye = bye;
    return calls_.end(call, now);
  }
  if (known->state == Leg::State::ended) return;
  Leg leg = *known;
  leg.state = Leg::State::ended;
  call.bye = bye;
  calls_.put_leg(call, leg);
  if (call.phase != Phase::answered) return;
  call.legs().has_answered() ? calls_.on_changed(call, call.expires) : calls_.end(call, now);
}

void CallTracker::on_dialog_request(const Incoming& request, const proxy::RouteToken& token) {
  if (request.is(sip::Method::cancel)) return;
  const std::string_view method = request.message.method_text();
  const bool from_phone = request.side == Side::access;
  const bool refreshes_target = from_phone && role::is_refresh(method);
  Call* call = calls_.find(request, token);
  if (call == nullptr && refreshes_target) call = adopt(request, token);
  if (call == nullptr && method == "BYE") calls_.note_hang_up(request.call, token.phone.remote.address);
  if (call == nullptr) return;
  if (from_phone) call->acks.on_request(request);
  // All else that an ACK can show is that the phone can be reached again.
  if (request.is(sip::Method::ack) && !request.flow.is_stream() && !call->is_gone) return;
  if (method == "BYE") {
    // A phone that hangs up in an early dialog still waits for its INVITE's final response.
    if (from_phone) follower_.on_heard(*call, request, false);
    return end_dialog(*call, far_tag_of(request), {request.transaction, !from_phone}, request.now);
  }
  if (!from_phone && role::is_refresh(method) &&
      refresh_target(*call, far_tag_of(request), role::remote_target_of(request.message)))
    call->refresh = request.transaction;
  if (call->phase == Phase::answered) calls_.on_changed(*call, request.now + answered_lifetime);
  if (from_phone) follower_.on_heard(*call, request, refreshes_target);
}

// The phone has moved in a call that has no entry: it was made at another node, or its entry was lost.
Call* CallTracker::adopt(const Incoming& request, const proxy::RouteToken& token) {
  if (!token.marks.emergency || request.flow == token.phone || calls_.size() == calls_.capacity() ||
      calls_.find(request, token.phone.remote.address) != nullptr)
    return nullptr;
  Call& call = calls_.add({.phase = Phase::answered,
                           .emergency = true,
                           .external = token.marks.external,
                           .has_member = true,
                           .call = request.call,
                           .callee_tag = far_tag_of(request),
                           .origin = token.phone,
                           .phone = token.phone,
                           .member = token.core.value_or(Flow{})},
                          request.now + answered_lifetime);
  call.lacks_legs = true;
  return &call;
}

}  // namespace sos::pcscf
