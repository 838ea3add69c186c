#include "dataplane/engine/proxy/incoming.h"

#include "dataplane/base/tables/checksum.h"
#include "parsers/sip/name_address.h"

namespace sos::proxy {

namespace {

// RFC 3261 17.2.3 matches by branch, sent-by and method. Call-ID, CSeq, the source address and whether it is
// protected go in as well: they are equal in any honest match, and so one phone cannot touch another's
// transaction.
void identify_request(Incoming& request, const Tokens& tokens) {
  const sip::Via& via = request.envelope.via;

  const std::array<uint64_t, 2> context{
      request.call + request.envelope.cseq,
      request.flow.remote.address.hash(static_cast<uint64_t>(request.side) +
                                       (request.flow.is_protected() ? 2 : 0))};
  const bool of_invite = request.is(sip::Method::invite) || request.is_ack_or_cancel();
  const std::string_view method = of_invite ? "" : request.message.method_text();
  if (via.branch.starts_with(sip::magic_cookie)) {
    request.transaction = tokens.digest({bytes_of(context), method, via.branch, via.sent_by});
  } else {  // RFC 2543
    request.transaction =
        tokens.digest({bytes_of(context), method, via.branch, via.sent_by, request.message.request_uri(),
                       sip::tag_of(request.message.first(sip::HeaderId::from))});
  }

  // To the source port (RFC 3581), unless the sender has not asked for that and is behind no NAT.
  request.via_is_complete =
      via.rport.empty() && inet::Address::parse(via.host) == request.flow.remote.address;
  request.reply_to = request.flow;
  if (!request.flow.is_stream() && !request.flow.is_protected() && via.rport.empty() &&
      (request.via_is_complete || request.side == Side::core)) {
    request.reply_to.remote.port = request.sent_by_port();
  }
}

}  // namespace

uint64_t digest_of_tag(std::string_view tag) { return tag.empty() ? 0 : tables::checksum_of(tag); }

uint64_t Incoming::to_tag_digest() const {
  if (!known_to_tag_digest) {
    known_to_tag_digest =
        digest_of_tag(message.is_request() ? envelope.to_tag : sip::tag_of(message.first(sip::HeaderId::to)));
  }
  return *known_to_tag_digest;
}

void identify(Incoming& message, const Tokens& tokens) {
  message.call = Tokens::call_of(message.envelope.call_id);
  if (message.message.is_request()) identify_request(message, tokens);
}

}  // namespace sos::proxy
