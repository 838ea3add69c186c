// Messages carry their own way back: the branches and URIs that we write hold a flow and a keyed MAC.
// The format is "sr1." and base64url; docs/architecture.md has the fields.
#pragma once

#include <initializer_list>
#include <optional>

#include "dataplane/base/flow.h"
#include "parsers/text/bounded_list.h"

namespace sos::proxy {

using Key = std::array<uint8_t, 16>;
// The keys that the nodes of a fleet share. The first one signs, and a token signed by any is accepted.
using FleetKeys = text::BoundedList<Key, 4>;
using TokenText = text::Buffer<96>;

// What a token remembers of its request.
struct Marks {
  bool emergency : 1 = false;  // it has emergency priority
  bool new_call : 1 = false;   // it is an emergency or test request outside a dialog, and gets a call record
  bool dialled : 1 = false;    // the phone sent no URN, and so may not know that this is an emergency
  bool external : 1 = false;   // the far end is outside our network
  bool own : 1 = false;        // we made it ourselves, as we do a probe; only a branch can say so
  bool next_hop_external : 1 = false;  // not even the next hop is in our network

  // An E-CSCF's branch in a dialog has no use for `dialled`, and says with it which way the request went.
  void mark_toward_caller() { dialled = true; }
  bool is_toward_caller() const { return dialled && !new_call; }

  // As tokens and the file of pending calls store them.
  uint8_t bits() const {
    return static_cast<uint8_t>(int{emergency} | int{new_call} << 1 | int{dialled} << 2 | int{external} << 3 |
                                int{own} << 4 | int{next_hop_external} << 5);
  }
  static Marks from_bits(uint8_t bits) {
    return {(bits & 1) != 0, (bits & 2) != 0,  (bits & 4) != 0,
            (bits & 8) != 0, (bits & 16) != 0, (bits & 32) != 0};
  }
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
  Flow phone;  // toward the phone, or toward the proxy that stands before us
  std::optional<Flow>
      core;  // the dialog's other hop; only in Record-Route, whose MAC also covers the Call-ID
  bool inside_core = false;  // both hops are in the core, so neither is a phone
  bool is_sealed =
      false;  // the caller's Route has a seal on the dialog's route set; see role/dialog_routes.h
  bool is_reg_event = false;  // the dialog is a phone's subscription to its own registration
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

  // Set `for_fleet` if another node may get the response. Otherwise the node's own key signs, so that a
  // CANCEL has the branch of its INVITE even if the fleet's key has changed between them.
  TokenText write(const BranchToken& token, bool for_fleet = false) const;
  // `call` is the Call-ID's digest. `signed_by` is an earlier result of signer(); it gives the same text as
  // was written at that time.
  TokenText write(const RouteToken& token, uint64_t call,
                  std::optional<uint32_t> signed_by = std::nullopt) const;
  std::optional<BranchToken> read_branch(std::string_view branch) const;
  // What a branch claims, without a check of its MAC.
  static std::optional<BranchToken> read_branch_unverified(std::string_view branch);
  std::optional<RouteToken> read_route(std::string_view user, uint64_t call) const;

  // A MAC over a text that travels beside a token. Any node of the fleet can check it. `bound` ties it to one
  // call or transaction.
  enum class Purpose : uint8_t { route_set, emergency_route_set, called_identity };
  uint64_t sign(Purpose purpose, uint64_t bound, std::string_view text) const;
  bool is_signed(Purpose purpose, uint64_t bound, std::string_view text, std::string_view hex_mac) const;

  // True if `user` claims to be a token, valid or not.
  static bool looks_like_token(std::string_view user);
  // The marks of a token at the start of `text`, without a check of its MAC.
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
