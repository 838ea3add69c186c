#include "dataplane/engine/ipsec/associations.h"

#include <sodium.h>

namespace sos::ipsec {
namespace {

using namespace std::chrono_literals;
using State = Association::State;

constexpr Duration longest_ringing = 6min;
constexpr Duration longest_call = 24h;  // should its BYE never come

size_t kind_of(bool sos) { return sos ? 1 : 0; }
uint32_t short_digest(uint64_t call) { return static_cast<uint32_t>(call) | 1; }
bool same_registration(const Association& a, const Association& b) {
  return a.user == b.user && a.sos == b.sos;
}

}  // namespace

Associations::Associations(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
                           size_t registrations)
    : node_(node),
      sink_(sink),
      counters_(counters),
      seed_(node.tokens.digest({"associations"})),
      most_established_(node.listeners.has_ipsec() ? registrations + registrations / 8 : 0),
      temporary_{Queue{std::vector<Association*>(most_established_ / 8 + 8)},
                 Queue{std::vector<Association*>(most_established_ / 32 + 8)}},
      slots_(most_established_ + temporary_[0].places.size() + temporary_[1].places.size()),
      by_phone_(slots_.capacity()),
      timers_(slots_.capacity()) {}

// A connection that the phone made does not say which association carried it. If two have the same ports, the
// newest one that has carried any TCP is taken.
Association* Associations::find(const Flow& flow) const {
  if (!flow.is_protected()) return nullptr;
  return find(flow.remote.address, flow.listener, [&](const Association& each) {
    const bool from_client_port = flow.is_stream() && flow.remote.port == each.theirs.client_port;
    if (flow.slot == Flow::accepted) return from_client_port && each.has_carried_tcp;
    return each.slot == flow.slot && (from_client_port || flow.remote.port == each.theirs.server_port);
  });
}

Association* Associations::toward(const Flow& flow, bool emergency, TimePoint now) const {
  const Association* once = find(flow);
  Association* best = nullptr;
  const auto rank = [&](const Association& each) {
    const bool is_ending = each.state == State::in_use && each.expires <= now + overlap;
    return std::tuple(is_ending ? State::old : each.state, each.sos != emergency, now - each.created);
  };
  for_each_of(flow.remote.address, flow.listener, [&](Association& each) {
    const bool related = each.theirs.server_port == flow.remote.port ||
                         (once != nullptr && !once->is_temporary() && same_registration(each, *once));
    if (related && (emergency || !each.is_temporary()) && (best == nullptr || rank(each) < rank(*best)))
      best = &each;
  });
  return best;
}

uint8_t Associations::free_slot(const Flow& flow, uint16_t server_port) const {
  const size_t slots = node_.listeners.ipsec(flow).client_ports.size();
  for (uint8_t slot = 1; slot <= slots; ++slot) {
    const auto has_it = [&](const Association& each) {
      return each.slot == slot && each.theirs.server_port == server_port;
    };
    if (find(flow.remote.address, flow.listener, has_it) == nullptr) return slot;
  }
  return 0;
}

// Anyone could have sent the offer that needs the room. So only an old or a temporary association is dropped
// for it, and never the one that carries the REGISTER.
bool Associations::drop_least_needed(const Flow& flow, std::optional<uint16_t> server_port) {
  const Association* carrier = find(flow);
  const auto need = [](const Association& each) { return std::pair(each.needed_until, each.created); };
  Association* least = nullptr;
  for_each_of(flow.remote.address, flow.listener, [&](Association& each) {
    const bool spare = each.state >= State::old && &each != carrier &&
                       server_port.value_or(each.theirs.server_port) == each.theirs.server_port;
    if (spare && (least == nullptr || need(each) < need(*least))) least = &each;
  });
  if (least != nullptr) erase(*least);
  return least != nullptr;
}

Association* Associations::add_temporary(const Flow& flow, const Offer& offer, const Keying& keying,
                                         uint64_t transaction, TimePoint now) {
  Queue& queue = temporary_[kind_of(offer.sos)];
  const size_t place = queue.take_turn();
  if (queue.places[place] != nullptr) {
    erase(*queue.places[place]);
    counters_.add(Counter::agreements_forgotten);
  }

  // Earlier temporary associations of this user are replaced, but for the one on which the challenge will
  // leave.
  const Association* carrier = find(flow);
  size_t count = 0;
  for_each_of(flow.remote.address, flow.listener, [&](Association& each) {
    if (each.is_temporary() && each.user == offer.user && each.sos == offer.sos && &each != carrier &&
        each.needed_until <= now)
      return erase(each);
    ++count;
  });
  const sip::SecurityEnd& theirs = offer.chosen.end;
  if ((count >= most_for_an_address && !drop_least_needed(flow, std::nullopt)) ||
      (free_slot(flow, theirs.server_port) == 0 && !drop_least_needed(flow, theirs.server_port)))
    return nullptr;

  // The SPI is below 2^31, in case a phone reads it as signed. It differs from the phone's own SPIs, and from
  // those of its other associations.
  auto spi = static_cast<uint32_t>(
      inet::mix(transaction ^ seed_ ^ static_cast<uint64_t>(now.time_since_epoch().count())));
  spi = (spi % 0x3FFF0000 + 0x10000) / 4 * 4 + (offer.sos ? Association::sos_bit : 0);
  while (theirs.client_spi / 2 == spi / 2 || theirs.server_spi / 2 == spi / 2 ||
         find(flow.remote.address, flow.listener, [&](const Association& each) { return each.spi == spi; }) !=
             nullptr)
    spi += 4;

  Association& added = insert({.phone = flow.remote.address,
                               .listener = flow.listener,
                               .slot = free_slot(flow, theirs.server_port),
                               .sos = offer.sos,
                               .renews = carrier != nullptr && (!carrier->is_temporary() || carrier->renews),
                               .theirs = theirs,
                               .spi = spi,
                               .keying = keying,
                               .user = offer.user,
                               .offer = offer.digest,
                               .transaction = transaction,
                               .created = now,
                               .expires = now + temporary_life,
                               .queue_position = static_cast<uint32_t>(place)});
  queue.places[place] = &added;
  save(added, true);
  return &added;
}

Association& Associations::insert(const Association& association) {
  Association& added = *slots_.take() = association;
  by_phone_.insert(added, added.phone.hash(seed_));
  timers_.schedule(added, added.end());
  return added;
}

// Normal ones may fill all but a sixteenth, and give way to emergency ones unless they are in a call.
bool Associations::make_room(bool sos) {
  const bool has_room = established_[0] + established_[1] < most_established_;
  if (!sos)
    return has_room && established_[0] < most_established_ - std::max<size_t>(1, most_established_ / 16);
  for (size_t tried = 0; !has_room && tried < std::min<size_t>(capacity(), 4096); ++tried) {
    Association& each = slots_[eviction_cursor_ = (eviction_cursor_ + 1) % capacity()];
    if (each.is_temporary() || each.sos || each.calls != decltype(each.calls){}) continue;
    erase(each);
    counters_.add(Counter::associations_evicted);
    return true;
  }
  return has_room;
}

bool Associations::establish(Association& association, TimePoint now) {
  const sip::SecurityEnd& ports = association.theirs;
  for_each_of(association.phone, association.listener, [&](Association& each) {
    if (&each == &association) return;
    const bool same_port =
        each.theirs.server_port == ports.server_port || each.theirs.client_port == ports.client_port;
    if (each.user != association.user && same_port) return erase(each);  // the address has a new owner
    if (!same_registration(each, association)) return;
    if (each.is_temporary() && each.needed_until <= now) return erase(each);
    if (association.renews && each.state < State::old && each.needed_until > association.needed_until) {
      association.calls = each.calls;
      association.needed_until = each.needed_until;
    }
  });
  if (!make_room(association.sos)) return false;
  leave_queue(association);
  ++established_[kind_of(association.sos)];
  association.state = State::established;
  association.expires = now;
  if (!association.renews) take_into_use(association, now);
  on_changed(association);
  counters_.add(Counter::associations_established);
  return true;
}

void Associations::take_into_use(Association& association, TimePoint now) {
  association.state = State::in_use;
  for_each_of(association.phone, association.listener, [&](Association& each) {
    if (&each == &association || each.is_temporary() || !same_registration(each, association)) return;
    each.state = State::old;
    // TS 33.203 7.4.2a: a phone that registers without protection has lost its old associations.
    end_at(each, association.renews ? now + overlap : now);
  });
}

void Associations::end_at(Association& association, TimePoint end) {
  association.expires = std::min(association.expires, end);
  on_changed(association);
}

// Once the registration has ended, so have all of its associations.
void Associations::follow_registration(Association& association, TimePoint registered_until, TimePoint now) {
  const bool registered = registered_until > now;
  association.expires =
      registered ? std::max(association.expires, registered_until + overlap) : now + overlap;
  for_each_of(association.phone, association.listener, [&](Association& each) {
    if (each.is_temporary() || !same_registration(each, association)) return;
    if (!registered) each.expires = std::min(each.expires, now + overlap);
    on_changed(each);
  });
}

void Associations::on_heard(Association& association, TimePoint now) {
  if (association.state == State::established) take_into_use(association, now);
  save_soon(association, now);
}

// Saves it after a delay, so that the packets of one call cause one write.
void Associations::save_soon(Association& association, TimePoint now) {
  if (association.save_at != never) return;
  association.save_at = now + 500ms;
  timers_.schedule(association, std::min(association.save_at, association.end()));
}

void Associations::on_call_begun(Association& association, TimePoint now) {
  association.needed_until = std::max(association.needed_until, now + longest_ringing);
}

void Associations::on_call_answered(Association& association, uint64_t call, TimePoint now) {
  for_each_of(association.phone, association.listener, [&](Association& each) {
    if (&each != &association && (each.state >= State::old || !same_registration(each, association))) return;
    auto& calls = each.calls;
    if (std::count(calls.begin(), calls.end(), short_digest(call)) == 0) {
      auto* const free = std::find(calls.begin(), calls.end() - 1, 0);  // or else the oldest
      std::rotate(calls.begin(), free, free + 1);
      calls[0] = short_digest(call);
    }
    each.needed_until = now + longest_call;
    save_soon(each, now);
  });
}

void Associations::on_call_ended(const Flow& flow, uint64_t call, TimePoint now) {
  for_each_of(flow.remote.address, flow.listener, [&](Association& each) {
    auto* const found = std::find(each.calls.begin(), each.calls.end(), short_digest(call));
    if (found == each.calls.end()) return;
    *found = 0;
    if (each.calls == decltype(each.calls){}) each.needed_until = now + overlap;
    save_soon(each, now);
  });
}

void Associations::leave_queue(const Association& association) {
  temporary_[kind_of(association.sos)].places[association.queue_position] = nullptr;
}

// Closes its connections. Otherwise the next association with these ports would find connections that the
// phone has forgotten.
void Associations::disconnect(const Association& ended) {
  const Flow theirs{{ended.phone, ended.theirs.client_port}, ended.listener, Transport::tcp, Flow::accepted};
  if (find(theirs) == nullptr) sink_.disconnect(theirs);
  sink_.disconnect(ended.flow(Transport::tcp));
}

void Associations::erase(Association& association) {
  save(association, false);
  if (association.is_temporary()) {
    leave_queue(association);
  } else {
    --established_[kind_of(association.sos)];
  }
  by_phone_.erase(association);
  timers_.cancel(association);
  if (association.has_carried_tcp) disconnect(association);
  sodium_memzero(&association.keying, sizeof association.keying);
  slots_.give_back(&association);
}

void Associations::on_changed(Association& association) {
  association.save_at = never;
  timers_.schedule(association, association.end());
  save(association, true);
}

void Associations::save(const Association& association, bool alive) {
  tables::Packer packer;
  if (alive) pack(association, packer);
  sink_.save({output::SavedState::Kind::association, inet::mix(association.by_phone.key + association.spi),
              association.phone.hash(), association.end(), packer.bytes()});
  sodium_memzero(const_cast<char*>(packer.bytes().data()), packer.bytes().size());
}

void Associations::save_again(size_t slot) {
  if (slots_[slot].slot != 0) save(slots_[slot], true);
}

void Associations::restore(const output::SavedState& state, TimePoint started) {
  Association saved;
  const bool valid = unpack(state.bytes, state.expires, saved);
  saved.sent.fill(saved.highest_sequence_by(started));

  Queue& queue = temporary_[kind_of(saved.sos)];
  const bool fits = valid && node_.listeners.can_carry(saved.flow()) && find(saved.flow()) == nullptr &&
                    (saved.is_temporary() ? queue.places[queue.next] == nullptr : make_room(saved.sos));
  if (!fits) {
    counters_.add(Counter::state_not_restored);
  } else if (saved.is_temporary()) {
    saved.queue_position = static_cast<uint32_t>(queue.take_turn());
    queue.places[saved.queue_position] = &insert(saved);
  } else {
    insert(saved);
    ++established_[kind_of(saved.sos)];
  }
  sodium_memzero(&saved.keying, sizeof saved.keying);
}

void Associations::on_timer(TimePoint now) {
  for (int count = 0; count < 64; ++count) {
    Association* due = timers_.due(now);
    if (due == nullptr) return;
    if (due->end() <= now) {
      erase(*due);
    } else {
      on_changed(*due);
    }
  }
}

}  // namespace sos::ipsec
