// The headers that differ from one attempt to the next: Via, Route, Record-Route, Path and the charging
// vector.
#pragma once

#include "dataplane/engine/ecscf/referrals.h"
#include "dataplane/engine/failover/forwarding.h"

namespace sos::proxy {

// What is the same in every copy of one request.
struct Origin {
  Flow source;
  Flow reply_to;
  uint64_t transaction = 0;
  uint64_t call = 0;
  Stamp stamp;
};

// Where one copy goes.
struct Hop {
  Flow flow;
  uint8_t attempt = 0;
  bool fixed = false;     // it goes to Forwarding::hop, with the routes given for that
  bool over_tcp = false;  // by the open connection to a UDP member, as it is large (RFC 3261 18.1.1)
  uint8_t referral = 0;   // the number of the one that it follows; with a member, that is a BGCF
  const routing::Member* ibcf = nullptr;
  const routing::Member* member = nullptr;

  bool goes_to(config::Pool::Kind kind) const {
    return member != nullptr && member->pool->config->kind == kind;
  }
  bool ends_at_psap() const {
    return ibcf == nullptr && (goes_to(config::Pool::Kind::psap) || (referral != 0 && member == nullptr));
  }
  Flow carrier() const { return over_tcp ? Flow{flow.remote, flow.listener, Transport::tcp} : flow; }
};

class HopWriter {
 public:
  HopWriter(const routing::Listeners& listeners, const Tokens& tokens)
      : listeners_(listeners), tokens_(tokens) {}

  // The request line, and the value of Route for Forwarding::hop. If that hop is a strict router, its URI and
  // the Request-URI change places (RFC 3261 16.6).
  static void write_start(std::string_view method, std::string_view request_uri, const Forwarding& forwarding,
                          sip::MessageBuffer& line, sip::MessageBuffer& fixed_routes);

  // The Request-URI for `hop`: `own`, unless the call is for the PSTN.
  static std::string_view request_uri_for(const Hop& hop, const routing::Route* route,
                                          const Referral& referral, std::string_view own);

  // Via and Route, which a CANCEL and the ACK of a failure repeat.
  void write_via_and_route(const Origin& origin, const Hop& hop, std::string_view fixed_routes,
                           sip::MessageBuffer& out, const Referral& referral = {}) const;
  void write_stamp(const Origin& origin, const Hop& hop, sip::MessageBuffer& out) const;

  using OwnUri = text::Buffer<200>;
  // In brackets. The same flows and signer always give the same text.
  OwnUri path_uri(const Flow& phone, bool emergency, const Flow& core,
                  std::optional<uint32_t> signed_by = std::nullopt) const;
  // In brackets: our end of `flow`.
  OwnUri own_uri(const Flow& flow, std::string_view user, std::string_view parameters) const;

 private:
  const routing::Listeners& listeners_;
  const Tokens& tokens_;
};

}  // namespace sos::proxy
