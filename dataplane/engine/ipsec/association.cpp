// What a restart needs of an association.
#include <sodium.h>

#include "dataplane/base/tables/packing.h"
#include "dataplane/engine/ipsec/associations.h"

namespace sos::ipsec {
namespace {

// Its times, as spans before its end.
struct Spans {
  Duration created, expires, needed_until;
};

template <class Archive, class Saved, class Times>
void association_fields(Archive& archive, Saved& a, Times& spans) {
  archive(a.phone, a.listener, a.slot, a.state, a.sos, a.renews, a.has_carried_tcp, a.theirs, a.spi, a.keying,
          a.user, a.offer, a.transaction, a.received[0].seen, a.received[0].highest, a.received[1].seen,
          a.received[1].highest, a.calls, spans);
}

}  // namespace

void Associations::keep(const Association& association, bool alive) {
  const TimePoint end = association.end();
  const Spans spans{end - association.created, end - association.expires, end - association.needed_until};
  tables::Packer packer;
  if (alive) association_fields(packer, association, spans);
  context_.sink.save({output::SavedState::Kind::association,
                      inet::mix(association.by_phone.key + association.spi), association.phone.hash(), end,
                      packer.bytes()});
  sodium_memzero(const_cast<char*>(packer.bytes().data()), packer.bytes().size());
}

void Associations::save_again(size_t slot) {
  if (slots_[slot].slot != 0) keep(slots_[slot], true);
}

void Associations::restore(const output::SavedState& kept, TimePoint started) {
  Association saved;
  Spans spans{};
  tables::Unpacker unpacker(kept.bytes);
  association_fields(unpacker, saved, spans);
  const auto before_the_end = [&](Duration span) {
    return kept.expires - std::clamp(span, Duration{}, Duration::max() / 4);
  };
  saved.created = before_the_end(spans.created);
  saved.expires = before_the_end(spans.expires);
  saved.needed_until = before_the_end(spans.needed_until);
  saved.sent.fill(saved.allowance(started));

  Queue& queue = temporary_[saved.sos ? 1 : 0];
  const bool fits = unpacker.is_whole() && saved.state <= Association::State::temporary &&
                    saved.keying.suite <= sip::Suite::gmac && saved.slot != 0 &&
                    saved.slot < Flow::accepted && context_.listeners.can_carry(saved.flow(Transport::udp)) &&
                    find(saved.flow()) == nullptr &&
                    (saved.is_temporary() ? queue.places[queue.next] == nullptr : make_room(saved.sos));
  if (!fits) {
    context_.counters.add(Counter::state_not_restored);
  } else if (saved.is_temporary()) {
    saved.queue_position = static_cast<uint32_t>(queue.take_turn());
    queue.places[saved.queue_position] = &insert(saved);
  } else {
    insert(saved);
    ++established_[saved.sos ? 1 : 0];
  }
  sodium_memzero(&saved.keying, sizeof saved.keying);
}

}  // namespace sos::ipsec
