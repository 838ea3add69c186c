#include "dataplane/engine/pcscf/legs.h"

#include <algorithm>

#include "parsers/sip/name_address.h"

namespace sos::pcscf {
namespace {

template <class Archive, class Saved>
void leg_fields(Archive& archive, Saved& leg) {
  archive(leg.tag, leg.state, leg.has_route_set, leg.through_member, leg.routes, leg.target,
          leg.target_before);
}

bool is_answered(const Leg& leg) { return leg.state == Leg::State::answered; }

}  // namespace

uint64_t far_tag_of(const proxy::Incoming& message) {
  const bool is_in_to = (message.side == Side::access) == message.message.is_request();
  if (is_in_to) return message.to_tag_digest();
  return proxy::digest_of_tag(sip::tag_of(message.message.first(sip::HeaderId::from)));
}

Legs::Legs(std::string_view packed) {
  for (tables::Unpacker unpacker(packed); !unpacker.rest().empty();) {
    Leg leg;
    leg_fields(unpacker, leg);
    if (!unpacker.is_whole() || !legs_.push(leg)) return;
  }
}

void Legs::pack(tables::Packer& out) const {
  for (const Leg& leg : legs_) leg_fields(out, leg);
}

const Leg* Legs::find(uint64_t tag) const {
  const Leg* found = std::find_if(legs_.begin(), legs_.end(), [&](const Leg& leg) { return leg.tag == tag; });
  return found != legs_.end() ? found : nullptr;
}

const Leg* Legs::main() const {
  const Leg* answered = std::find_if(legs_.begin(), legs_.end(), is_answered);
  return answered != legs_.end() ? answered : legs_.empty() ? nullptr : &legs_.back();
}

bool Legs::has_early() const { return std::ranges::count(legs_, Leg::State::early, &Leg::state) > 0; }

bool Legs::has_answered() const { return std::any_of(legs_.begin(), legs_.end(), is_answered); }

bool Legs::put(const Leg& leg) {
  const Leg* place = find(leg.tag);
  const bool is_known = place != nullptr;
  if (!is_known && legs_.push(leg)) return true;
  if (!is_known) place = std::find_if_not(legs_.begin(), legs_.end() - 1, is_answered);
  legs_[static_cast<size_t>(place - legs_.begin())] = leg;
  return is_known;
}

}  // namespace sos::pcscf
