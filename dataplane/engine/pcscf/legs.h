// The dialogs of one call. A forked INVITE has one for each To tag in its responses.
#pragma once

#include <string_view>

#include "dataplane/base/tables/packing.h"
#include "dataplane/engine/proxy/incoming.h"
#include "dataplane/engine/role/dialog_routes.h"
#include "parsers/text/bounded_list.h"

namespace sos::pcscf {

// A digest of the far end's tag, which is in To or From, depending on who sent the message. It is 0 if there
// is no tag.
uint64_t far_tag_of(const proxy::Incoming& message);

struct Leg {
  enum class State : uint8_t { early, answered, ended };

  uint64_t tag = 0;  // a digest of the callee's
  State state = State::early;
  bool has_route_set = false;      // false if the far end has dropped our Record-Route
  bool through_member = false;     // its ACK did not arrive along the route set; see role::AckWatch
  std::string_view routes;         // those behind ours, as a header's value
  std::string_view target;         // empty if the far end has given no Contact
  std::string_view target_before;  // see role::SavedRoute

  role::SavedRoute route() const { return {routes, target, target_before}; }
  bool operator==(const Leg&) const = default;
};

// The oldest first. Its views point into the text that it was read from.
class Legs {
 public:
  static constexpr size_t most = 8;

  explicit Legs(std::string_view packed);
  // This is a stored format.
  void pack(tables::Packer& out) const;

  const Leg* find(uint64_t tag) const;
  // The one that the call is about: an answered one, else the newest. Null if there is none.
  const Leg* main() const;
  bool has_answered() const;
  bool has_early() const;

  // Adds the leg, or replaces the one with its tag. Returns false if an older leg had to go for it.
  bool put(const Leg& leg);

 private:
  text::BoundedList<Leg, most> legs_;
};

}  // namespace sos::pcscf
