#include "dataplane/engine/ipsec/association.h"

namespace sos::ipsec {
namespace {

// An association's times are saved as spans before its end, since the state file adjusts only that to a new
// clock.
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

void pack(const Association& association, tables::Packer& packer) {
  const TimePoint end = association.end();
  const Spans spans{end - association.created, end - association.expires, end - association.needed_until};
  association_fields(packer, association, spans);
}

bool unpack(std::string_view bytes, TimePoint end, Association& association) {
  Spans spans{};
  tables::Unpacker unpacker(bytes);
  association_fields(unpacker, association, spans);
  const auto before_the_end = [&](Duration span) {
    return end - std::clamp(span, Duration{}, Duration::max() / 4);
  };
  association.created = before_the_end(spans.created);
  association.expires = before_the_end(spans.expires);
  association.needed_until = before_the_end(spans.needed_until);
  return unpacker.is_whole() && association.state <= Association::State::temporary &&
         association.keying.suite <= sip::Suite::gmac && association.slot != 0 &&
         association.slot < Flow::accepted;
}

}  // namespace sos::ipsec
