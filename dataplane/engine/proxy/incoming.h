// A received message, with all that identifies it.
#pragma once

#include "dataplane/base/time_point.h"
#include "dataplane/engine/proxy/tokens.h"
#include "parsers/sip/envelope.h"

namespace sos::proxy {

// It is 0 if there is no tag. Saved calls hold such digests, so this function must not change.
uint64_t digest_of_tag(std::string_view tag);

struct Incoming {
  const sip::Message& message;
  sip::Envelope envelope;
  Flow flow;
  Side side;
  TimePoint now;

  // identify() fills in the rest, and for a response only the first.
  uint64_t call = 0;         // the Call-ID's digest
  uint64_t transaction = 0;  // equal for its retransmissions, its CANCEL and the ACK of its failure
  Flow reply_to;
  bool via_is_complete = false;  // its sent-by is the source address, and it does not ask for `rport`

  mutable std::optional<uint64_t> known_to_tag_digest;  // only to_tag_digest() uses this

  // See digest_of_tag. A response's tag is read only when this is first called.
  uint64_t to_tag_digest() const;
  bool is(sip::Method method) const { return message.method() == method; }
  bool is_ack_or_cancel() const { return is(sip::Method::ack) || is(sip::Method::cancel); }
  bool has_to_tag() const { return !envelope.to_tag.empty(); }
  // Some phones forget the To tag. These methods exist only in a dialog.
  bool claims_dialog() const {
    const std::string_view method = message.method_text();
    return has_to_tag() || is(sip::Method::ack) || method == "BYE" || method == "PRACK" ||
           method == "UPDATE" || method == "INFO";
  }
  // The flow that reaches the sender of a request. It differs from `flow` only in the port, and only for a
  // datagram whose Via asks for responses at another port than it came from.
  const Flow& listening_flow() const { return flow.is_protected() ? flow : reply_to; }
  // Where the sender of a request listens, should its connection be gone (RFC 3261 18.2.2).
  uint16_t sent_by_port() const {
    return envelope.via.port != 0 ? envelope.via.port : inet::default_port(flow.transport);
  }
};

void identify(Incoming& message, const Tokens& tokens);

}  // namespace sos::proxy
