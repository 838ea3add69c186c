#include "dataplane/engine/pcscf/calls.h"

#include <utility>
#include "dataplane/base/affinity.h"
#include "dataplane/engine/proxy/timers.h"

namespace sos::pcscf {
namespace {

using Phase = Call::Phase;

constexpr size_t leg_bytes_each = 512;  // for each call, on average
constexpr size_t longest_legs = 8192;
// A call that rings or talks has a longer one, so a full table loses its ended calls before those.
constexpr Duration ended_lifetime = std::chrono::minutes(30);

// This is a stored format. A later release may append fields, which this one then ignores.
template <class Archive, class State>
void call_fields(Archive& archive, State& s) {
  archive(s.phase, s.emergency, s.external, s.has_member, s.is_gone, s.is_registered, s.call, s.transaction,
          s.callee_tag, s.origin, s.phone, s.registered, s.member, s.user, s.contact, s.sent_by, s.device);
}

// The most entries with one Call-ID and address.
constexpr size_t most_namesakes = 8;

int progress_of(const Call& call) {
  if (call.phase != Phase::early) return call.phase == Phase::answered ? 4 : 1;
  return !call.has_failed ? 3 : call.has_legs() || call.lacks_legs ? 2 : 0;
}

bool knows_dialog(const Call& call, uint64_t tag) {
  return call.legs().find(tag) != nullptr || (tag != 0 && tag == call.callee_tag);
}

}  // namespace

bool Call::is_hung_up_in(uint64_t far_tag) const {
  const Legs all = legs();
  const Leg* leg = all.find(far_tag);
  return leg != nullptr && leg->state == Leg::State::ended && !all.has_answered();
}

Calls::Calls(const proxy::LocalNode& node, output::Sink& sink, Counters& counters, size_t capacity)
    : node_(node),
      sink_(sink),
      counters_(counters),
      seed_(node.tokens.digest({"calls"})),
      slots_(capacity),
      arena_(capacity * leg_bytes_each),
      by_call_(capacity),
      by_address_(capacity),
      expiry_(capacity) {}

Call* Calls::of_invite(uint64_t call, const inet::Address& home, uint64_t transaction) const {
  return by_call_.find_if(key_of(call, home),
                          [&](const Call& each) { return each.transaction == transaction; });
}

Call* Calls::with_dialog(uint64_t call, const inet::Address& home, uint64_t far_tag) const {
  return by_call_.find_if(key_of(call, home), [&](const Call& each) { return knows_dialog(each, far_tag); });
}

Call* Calls::with_bye(uint64_t call, const inet::Address& home, uint64_t transaction) const {
  return by_call_.find_if(key_of(call, home),
                          [&](const Call& each) { return each.bye.transaction == transaction; });
}

// `rank` is negative for an entry that does not come into question. Of two callbacks with equal rank, the one
// that the phone has answered expires later.
template <class Rank>
Call* Calls::best(uint64_t call, const inet::Address& home, Rank rank) const {
  Call* each = by_call_.find(key_of(call, home));
  const bool has_rivals = each != nullptr && by_call_.next(*each) != nullptr;
  Call* found = nullptr;
  std::pair<int, TimePoint> highest{0, TimePoint::min()};
  for (; each != nullptr; each = by_call_.next(*each)) {
    const std::pair<int, TimePoint> its{rank(*each, has_rivals), each->expires};
    if (its <= highest) continue;
    highest = its;
    found = each;
  }
  return found;
}

Call* Calls::find(const proxy::Incoming& message, const inet::Address& home) const {
  return best(message.call, home, [&](const Call& call, bool has_rivals) {
    return progress_of(call) + (has_rivals && knows_dialog(call, far_tag_of(message)) ? 8 : 0);
  });
}

// Two calls on one flow with one Call-ID have the same token. Until the later has a dialog, it is the
// earlier's.
Call* Calls::find(const proxy::Incoming& message, const proxy::RouteToken& token) const {
  return best(message.call, token.phone.remote.address, [&](const Call& call, bool has_rivals) {
    if (call.origin != token.phone || call.emergency != token.marks.emergency) return -1;
    if (call.phase == Phase::early && !call.has_legs() && !call.lacks_legs) return 0;
    // The saved call of a restart lacks the legs that it got since.
    const bool may_know = call.lacks_legs && call.phase != Phase::ended && !call.has_failed;
    return progress_of(call) + (has_rivals && (may_know || knows_dialog(call, far_tag_of(message))) ? 8 : 0);
  });
}

bool Calls::limit_namesakes(uint64_t key) {
  Call* least = nullptr;
  size_t count = 0;
  for (Call* each = by_call_.find(key); each != nullptr; each = by_call_.next(*each), ++count) {
    if (least == nullptr || progress_of(*each) <= progress_of(*least)) least = each;
  }
  if (count < most_namesakes) return false;
  const bool may_go_on = least->phase != Phase::ended && progress_of(*least) > 0;
  may_go_on ? evict(*least) : erase(*least);
  return may_go_on;
}

void Calls::prefetch(uint64_t call, const inet::Address& home) const {
  by_call_.prefetch(key_of(call, home));
  by_address_.prefetch(home.hash(seed_));
  if (size() < capacity()) return;
  const Call& oldest = *expiry_.entries().front().item;
  by_call_.prefetch(oldest.by_call.key);
  tables::prefetch(oldest.packed_legs.data(), std::min<size_t>(oldest.packed_legs.size(), 128));
}

Call& Calls::add(const CallState& state, TimePoint expires) {
  const uint64_t key = key_of(state.call, state.origin.remote.address);
  if (Call* old = of_invite(state.call, state.origin.remote.address, state.transaction)) erase(*old);
  const bool lacks_legs = limit_namesakes(key);
  if (size() == capacity()) {
    evict(*expiry_.entries().front().item);
    if (size() > 0) tables::prefetch(expiry_.entries().front().item, sizeof(Call));  // it goes next
  }
  Call& call = *slots_.take();
  static_cast<CallState&>(call) = state;
  call.lacks_legs = lacks_legs;
  by_call_.insert(call, key);
  if (call.phase == Phase::ended) {
    ++ended_count_;
  } else {
    by_address_.insert(call, state.phone.remote.address.hash(seed_));
  }
  expiry_.schedule(call, call.expires = expires);
  return call;
}

void Calls::on_changed(Call& call, TimePoint expires) {
  if (expires != call.expires) expiry_.schedule(call, call.expires = expires);
  if (call.phase != Phase::early) save(call);
}

void Calls::set_phone(Call& call, const Flow& phone) {
  if (call.phase != Phase::ended && phone.remote.address != call.phone.remote.address) {
    by_address_.erase(call);
    by_address_.insert(call, phone.remote.address.hash(seed_));
  }
  call.phone = phone;
}

std::string_view Calls::store(std::string_view text, const Call& owner) {
  std::string_view stored = arena_.store(text);
  for (int count = 0; stored.empty() && count < 16; ++count) {
    Call& first = *expiry_.entries().front().item;
    if (first.phase != Phase::ended || &first == &owner) break;
    evict(first);
    stored = arena_.store(text);
  }
  return stored;
}

void Calls::put_leg(Call& call, const Leg& leg) {
  Legs legs = call.legs();
  if (!legs.put(leg)) call.lacks_legs = true;
  tables::Packer packer;
  legs.pack(packer);
  const std::string_view packed = packer.bytes();
  if (packed.size() == call.packed_legs.size() && !packed.empty())
    return void(packed.copy(const_cast<char*>(call.packed_legs.data()), packed.size()));
  // Without room the old legs go too, since they are out of date. The call's tokens then route it.
  arena_.release(call.packed_legs);
  if (!packed.empty() && packed.size() <= longest_legs) call.packed_legs = store(packed, call);
  if (!call.packed_legs.empty()) return;
  call.lacks_legs = true;
  counters_.add(Counter::dialogs_refused);
}

void Calls::end(Call& call, TimePoint now) {
  if (call.phase == Phase::ended) return;
  by_address_.erase(call);
  call.phase = Phase::ended;
  ++ended_count_;
  on_changed(call, now + ended_lifetime);
}

void Calls::revive(Call& call) {
  if (call.phase != Phase::ended) return;
  by_address_.insert(call, call.phone.remote.address.hash(seed_));
  call.phase = Phase::answered;
  --ended_count_;
}

void Calls::erase(Call& call) {
  if (call.phase != Phase::early) save(call, "");
  free(call);
}

// An ended call stays in the state file until it expires there. A busy worker is spared its deletion.
void Calls::evict(Call& call) {
  if (call.phase == Phase::ended) return free(call);
  counters_.add(Counter::dialogs_refused);
  erase(call);
}

void Calls::free(Call& call) {
  if (call.phase == Phase::ended) {
    --ended_count_;
  } else {
    by_address_.erase(call);
  }
  by_call_.erase(call);
  expiry_.cancel(call);
  arena_.release(call.packed_legs);
  slots_.give_back(&call);
}

void Calls::pack(const Call& call, tables::Packer& out) {
  call_fields(out, call);
  out(call.packed_legs);
  out(call.lacks_legs, call.bye.may_be_missed, call.bye.transaction, call.bye.was_answered, call.bye.far_tag);
}

void Calls::save(const Call& call) {
  tables::Packer packer;
  pack(call, packer);
  save(call, packer.bytes());
}

void Calls::save(const Call& call, std::string_view bytes) {
  sink_.save({output::SavedState::Kind::call, inet::mix(call.by_call.key + call.transaction),
              sos::affinity_of(call.origin.remote.address), call.expires, bytes});
}

Call* Calls::restore(std::string_view packed, TimePoint expires) {
  CallState state;
  tables::Unpacker unpacker(packed);
  call_fields(unpacker, state);
  std::string_view legs;
  bool lacks_legs = false;
  EndingBye bye;
  unpacker(legs, lacks_legs, bye.may_be_missed, bye.transaction, bye.was_answered, bye.far_tag);
  const auto is_on = [&](const Flow& flow, Side side) {
    return node_.listeners.can_carry(flow) && node_.listeners.side(flow) == side;
  };
  if (!unpacker.is_whole() || state.phase > Phase::ended || !is_on(state.phone, Side::access) ||
      (state.is_registered && !is_on(state.registered, Side::access)) ||
      (state.has_member && !is_on(state.member, Side::core))) {
    counters_.add(Counter::state_not_restored);
    return nullptr;
  }
  if (state.phase == Phase::ended && size() == capacity()) return nullptr;
  if (state.phase == Phase::answered && hung_up_.has(key_of(state.call, state.origin.remote.address)))
    return nullptr;
  const Call* known = of_invite(state.call, state.origin.remote.address, state.transaction);
  if (known != nullptr && known->phase >= state.phase) return nullptr;
  Call& call = add(state, expires);
  if (!legs.empty() && legs.size() <= longest_legs) call.packed_legs = store(legs, call);
  call.bye = bye;
  // A pending call is not saved again for each leg that it gets.
  call.lacks_legs = lacks_legs || call.phase == Phase::early || call.packed_legs.empty();
  return &call;
}

void Calls::on_timer(TimePoint now) {
  for (int count = 0; count < 64; ++count) {
    Call* expired = expiry_.due(now);
    if (expired == nullptr) return;
    if (expired->phase == Phase::answered) counters_.add(Counter::dialogs_expired);
    // A call that failed after it had rung has given the phone a token too. But one that was answered without
    // its transaction goes on, by that token alone.
    const Legs legs = expired->legs();
    const bool only_rang = expired->phase == Phase::early && legs.main() != nullptr && !legs.has_answered() &&
                           !expired->lacks_legs;
    only_rang ? end(*expired, now) : erase(*expired);
  }
}

}  // namespace sos::pcscf
