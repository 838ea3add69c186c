// What is to be done with one message, and why. The engine acts on it; `sosctl explain` prints it.
#pragma once

#include "dataplane/base/counters.h"
#include "dataplane/engine/failover/forwarding.h"
#include "dataplane/engine/ipsec/offer.h"
#include "dataplane/engine/role/scratch.h"
#include "dataplane/engine/routing/names.h"

namespace sos::role {

enum class Verdict : uint8_t {
  emergency,
  ordinary,
  redirect,
  reject,
  ignore,
  in_dialog,
  response,
  malformed
};

constexpr std::string_view name(Verdict verdict) {
  return std::array<std::string_view,
                    8>{"emergency", "ordinary",  "redirect", "reject",
                       "ignore",    "in-dialog", "response", "malformed"}[static_cast<size_t>(verdict)];
}

// Its views point into the message, the snapshot, the role's tables and its own `scratch`. So it cannot be
// copied, and holds only until the engine's next event.
struct Decision {
  Decision() = default;
  Decision(const Decision&) = delete;
  Decision& operator=(const Decision&) = delete;

  Verdict verdict = Verdict::ordinary;
  text::BoundedList<const char*, 10> why;
  std::string_view service;
  const config::List* list = nullptr;
  const routing::Pool* pool = nullptr;

  // With a status we answer the request ourselves; without, it is forwarded unless the verdict is `ignore`.
  proxy::Reply reply;
  failover::Forwarding forwarding;
  std::optional<Counter> counter;  // of the verdict; a later refusal replaces it
  bool repaired = false;           // see write_repaired
  bool repaired_urn = false;
  bool by_policy = false;  // the redirect is one that the operator or the standard asks for

  // What deciding has met with. The engine counts these, and asks DNS for the name, whatever the verdict.
  text::BoundedList<Counter, 8> findings;
  routing::NameKey unknown_name;

  // For Role::commit.
  bool is_registered = false;               // of a new emergency request: its caller is
  bool from_callee = false;                 // of a request in a dialog
  std::optional<proxy::RouteToken> dialog;  // likewise: what is known of its two ends
  std::optional<ipsec::Offer> offer;        // of a REGISTER

  Scratch scratch;

  void because(const char* reason) { why.push(reason); }
  void refuse(uint16_t status, std::string_view phrase, Counter count, const char* reason) {
    verdict = Verdict::reject;
    reply = {status, phrase};
    counter = count;
    because(reason);
  }
  // A redirect by policy.
  void redirect(const char* reason) {
    give_up(reason);
    by_policy = true;
  }
  // A redirect because we cannot route the request.
  void give_up(const char* reason) {
    verdict = Verdict::redirect;
    reply = {380, "Alternative Service"};  // the role writes the rest
    because(reason);
  }
  bool forwards() const {
    return reply.status == 0 && verdict != Verdict::ignore && verdict != Verdict::malformed;
  }
};

}  // namespace sos::role
