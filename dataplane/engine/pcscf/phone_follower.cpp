#include "dataplane/engine/pcscf/phone_follower.h"

#include "dataplane/base/affinity.h"
#include "dataplane/engine/pcscf/identity.h"
#include "parsers/sip/name_address.h"

namespace sos::pcscf {
namespace {

using proxy::Incoming;
using sip::HeaderId;
using Phase = Call::Phase;

constexpr Duration longest_call = std::chrono::hours(24);

// Several phones may share an address, and one user may have several phones. So less evidence will do only
// once the call's own connection has closed.
bool is_callers(const output::RegisteredPhone& phone, const Call& call) {
  const bool same_sent_by = call.sent_by == phone.sent_by;
  if (call.user == phone.user)
    return same_sent_by || call.contact == phone.contact ||
           (call.is_gone && !call.device.differs_from({phone.host, phone.instance}));
  // An unregistered caller may have been anonymous, or have used another of its identities.
  const bool same_instance =
      call.device.instance == phone.instance && (call.device.instance != 0 || call.user == 0);
  return call.contact == 0 && call.is_gone && same_sent_by && same_instance;
}

bool has_left_home(const Call& call) { return call.phone.remote.address != call.origin.remote.address; }

bool may_move(const Call& call, const Flow& to) {
  return !call.phone.is_protected() && !to.is_protected() &&
         (call.phone.transport != Transport::tls || to.transport == Transport::tls);
}

}  // namespace

void PhoneFollower::recognise_phone(const Incoming& request, CallState& state) const {
  const Registration* registration =
      registrations_.size() == 0
          ? nullptr
          : registrations_.find(request.flow, request.envelope.via, claimed_identity(request.message))
                .for_emergency();
  if (registration != nullptr) {
    state.is_registered = true;
    state.registered = registration->listening_flow();
    state.user = registration->user;
    state.contact = registration->contact;
    state.device = registration->device;
  } else if (request.flow.is_stream()) {
    // It may yet register from the same address, as the user that it claims to be.
    state.user = claimed_user(request);
    state.device = Device::of(request.envelope.via, request.message);
  }
  if (registration != nullptr || request.flow.is_stream())
    state.sent_by = registrations_.sent_by_digest(request.flow, request.envelope.via);
}

uint64_t PhoneFollower::claimed_user(const Incoming& request) const {
  const std::string_view from = sip::uri_text_of(request.message.first(HeaderId::from));
  return from.ends_with("@anonymous.invalid") ? 0 : registrations_.user_digest(from);
}

// Every connection has closed with the earlier process.
void PhoneFollower::after_restart(Call& call, TimePoint now) {
  if (has_left_home(call)) ask_for_registrations({call.phone.remote.address, now});
  if (call.registered.is_stream()) call.is_registered = false;
  if (call.phone.is_stream() && !call.phone.is_protected()) on_flow_lost(call, now);
}

// A request that refreshes the target moves the call to any flow. Any other moves it only within its address,
// and only if the old flow is of no more use.
void PhoneFollower::on_heard(Call& call, const Incoming& request, bool refreshes_target) {
  const Flow& flow = request.listening_flow();
  if ((flow == call.phone && !call.is_gone) || !may_move(call, flow)) return;
  if (!refreshes_target && flow.remote.address != call.phone.remote.address) return;

  const bool is_repeat = request.transaction == call.transaction && request.is(sip::Method::invite);
  // A NAT that has given a new port has dropped the old.
  const bool has_rebound = !call.phone.is_stream() && !flow.is_stream();
  // A phone that has changed its address is on the move, and may well have lost its connection unseen.
  const bool may_be_gone =
      call.phone.is_stream() && (has_left_home(call) || (call.has_changed_address && flow.is_stream()));
  // A phone may send one large request by TCP, or one small one by UDP, while its flow lives.
  const bool misses_answer = flow.transport == call.phone.transport && !request.is(sip::Method::ack) &&
                             stateful_.may_have_missed_answer(call.transaction);
  if (!refreshes_target && !call.is_gone && !may_be_gone && !is_repeat && !misses_answer &&
      !(has_rebound && call.phase == Phase::early))
    return;
  // Responses stay on their request's flow while that lives. A phone that has left an address cannot close
  // its connection from there, so that counts as dead. A repeated INVITE has moved its responses already.
  const bool has_new_address = flow.remote.address != call.phone.remote.address;
  const bool is_dead = call.is_gone || may_be_gone || has_rebound || has_new_address || misses_answer;
  if (has_new_address) on_new_address(call, request);
  move(call, flow, is_dead && !is_repeat, request.now);
  if (has_new_address) ask_for_registrations({flow.remote.address, request.now, call.user, call.sent_by});
}

// What was known of the phone's registration, Contact and Via holds only for the old address.
void PhoneFollower::on_new_address(Call& call, const Incoming& request) const {
  call.has_changed_address = true;
  call.is_registered = false;
  call.contact = 0;
  const bool is_known = call.sent_by != 0;
  if (!is_known && !request.flow.is_stream()) return;
  if (!is_known) call.user = claimed_user(request);
  const Device device = Device::of(request.envelope.via, request.message);
  call.device = {device.host, device.instance != 0 ? device.instance : call.device.instance};
  call.sent_by = registrations_.sent_by_digest(request.flow, request.envelope.via);
}

void PhoneFollower::ask_for_registrations(const output::MovedCall& call) {
  const size_t owner = sos::owner_of(call.to, node_.workers);
  owner == node_.worker ? on_moved_call(call, call.at) : sink_.tell_worker(owner, call);
}

void PhoneFollower::on_moved_call(const output::MovedCall& call, TimePoint now) {
  passed_on_until(call.to) = now + longest_call;
  if (const Registration* known = registrations_.find_of_user(call.user, call.sent_by).for_emergency())
    on_registered(*known, call.at, now);
}

void PhoneFollower::on_registered(const Binding& binding, TimePoint requested, TimePoint now) {
  const output::RegisteredPhone phone{binding.listening_flow(), requested,       binding.user,
                                      binding.contact,          binding.sent_by, binding.device.host,
                                      binding.device.instance};
  follow_registration(phone, now);
  if (node_.workers > 1 && now < passed_on_until(phone.flow.remote.address)) sink_.tell_other_workers(phone);
}

void PhoneFollower::follow_registration(const output::RegisteredPhone& phone, TimePoint now) {
  const Flow& flow = phone.flow;
  calls_.for_each_at(flow.remote.address, [&](Call& call) {
    if (!is_callers(phone, call)) return;
    // The 2xx for a REGISTER on a flow that the phone has left may come after that for its new flow.
    if (phone.requested < call.register_requested) return;
    call.register_requested = phone.requested;
    const bool replaces_flow = flow != call.phone && flow.transport == call.phone.transport &&
                               call.is_registered && call.registered == call.phone;
    call.is_registered = true;
    call.registered = flow;
    if (may_move(call, flow) && (call.is_gone || replaces_flow)) move(call, flow, true, now);
  });
}

void PhoneFollower::on_connection_closed(const Flow& flow, TimePoint now) {
  if (flow.is_protected()) return;
  calls_.for_each_at(flow.remote.address, [&](Call& call) {
    if (call.registered == flow) call.is_registered = false;
    if (call.phone == flow) return on_flow_lost(call, now);
    // The call may have left this connection while its INVITE's responses stayed on it.
    if (!call.is_gone) stateful_.follow_caller(call.call, flow, call.phone, now);
  });
}

void PhoneFollower::on_flow_lost(Call& call, TimePoint now) {
  call.is_gone = true;
  if (call.is_registered && may_move(call, call.registered)) move(call, call.registered, true, now);
}

void PhoneFollower::move(Call& call, const Flow& to, bool with_responses, TimePoint now) {
  const Flow from = call.phone;
  calls_.set_phone(call, to);
  call.is_gone = false;
  calls_.on_changed(call, call.expires);
  counters_.add(Counter::emergency_calls_moved);
  stateful_.on_role_changed(call.call, now);
  if (with_responses) stateful_.follow_caller(call.call, from, to, now, call.transaction);
}

}  // namespace sos::pcscf
