// Messages carry their own way back: the branches and URIs that we write hold a flow and a keyed MAC.
// The format is "sr1." and base64url; docs/architecture.md has the fields.
#pragma once

#include <initializer_list>

#include "dataplane/engine/output/sink.h"
#include "parsers/text/bounded_list.h"

namespace sos::proxy {

using output::Located;
using output::Outcome;
using output::Sink;
using output::Timeline;

using Key = std::array<uint8_t, 16>;
// Those that the nodes of a fleet share. The first signs, and all are accepted.
using FleetKeys = text::BoundedList<Key, 4>;
using TokenText = text::Buffer<96>;

struct Marks {
  bool emergency : 1 = false;  // has priority
  bool new_call : 1 = false;   // an emergency or test request outside a dialog: it ends in an answer or a 380
  bool dialled : 1 = false;    // the phone sent no URN, and so may not know that this is an emergency
  bool external : 1 = false;   // the other end is a PSAP or in another network
  bool own : 1 = false;        // a probe, or another request that we made ourselves
  bool psap : 1 = false;       // the E-CSCF's next hop is the PSAP itself, which gets no charging headers
  bool ecscf : 1 = false;      // only in Record-Route, where it takes the place of `own`
};

// In the Via branch.
struct BranchToken {
  Marks marks;
  Flow reply_to;
  uint64_t transaction = 0;
  uint8_t attempt = 0;
};

// The user part of our Path and Record-Route URIs.
struct RouteToken {
  Marks marks;
  Flow phone;                // in the E-CSCF role the P-CSCF, and `core` the way to the PSAP
  std::optional<Flow> core;  // only in Record-Route, whose MAC also covers the Call-ID
};

class Tokens {
 public:
  explicit Tokens(const Key& key) : key_(key) {}

  void use(const FleetKeys& keys) { fleet_ = keys; }

  // Names a key without giving it away.
  static uint32_t fingerprint(const Key& key);
  uint32_t signer() const { return fingerprint(signing_key()); }

  // The digest of a Call-ID. It is the same on every node, and so it is no secret.
  static uint64_t call_of(std::string_view call_id);

  // A keyed hash of all the parts. A peer can neither predict it nor make two collide.
  uint64_t digest(std::initializer_list<std::string_view> parts) const;

  // `for_fleet` if another node may get the response. Else a new fleet key does not change the text.
  TokenText write(const BranchToken& token, bool for_fleet = false) const;
  // `call` is the Call-ID's digest. With `signed_by`, an earlier signer(), the text is what it was then.
  TokenText write(const RouteToken& token, uint64_t call,
                  std::optional<uint32_t> signed_by = std::nullopt) const;
  std::optional<BranchToken> read_branch(std::string_view branch) const;
  std::optional<RouteToken> read_route(std::string_view user, uint64_t call) const;

  // True if `user` claims to be a token, valid or not.
  static bool looks_like_token(std::string_view user);
  // What a token at the start of `text` says of itself. Nothing is checked.
  struct Claim {
    bool emergency;
    bool dialog;
  };
  static std::optional<Claim> claim_of(std::string_view text);

 private:
  const Key& signing_key() const { return fleet_.empty() ? key_ : fleet_[0]; }

  Key key_;
  FleetKeys fleet_;
};

// The bytes of a plain value, as a part for Tokens::digest.
template <class T>
std::string_view bytes_of(const T& value) {
  static_assert(std::has_unique_object_representations_v<T>);
  return {reinterpret_cast<const char*>(&value), sizeof value};
}

}  // namespace sos::proxy
