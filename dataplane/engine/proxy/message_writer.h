// Copies a received message with its edits, and builds our own responses. Knows nothing of hops or state.
#pragma once

#include "dataplane/engine/proxy/edits.h"
#include "dataplane/engine/proxy/incoming.h"

namespace sos::proxy {

using sip::MessageBuffer;

constexpr std::string_view crlf = "\r\n";

// True if it could not go in a datagram of either IP family.
inline bool is_too_large(const MessageBuffer& message) {
  return message.overflowed() || message.size() > 65507;
}

// Writes the part of a forwarded request that follows our own headers. It fills in `received` and `rport`,
// counts Max-Forwards down, leaves out every Route, and makes the edits.
void write_request_rest(const Incoming& request, const Edits& edits, MessageBuffer& out);

// The Via below ours; nothing if there is none.
std::optional<sip::Via> second_via(const Incoming& response);

// A response without our Via. `next` is its second Via, whose bare `keep` gets `keep_s` unless that is 0.
// `out` is empty.
void write_relayed_response(const Incoming& response, const sip::Via& next, const Edits& edits,
                            uint32_t keep_s, MessageBuffer& out);

// The same for a response whose only Via is ours. It gets the Vias of `request`, from `top` on.
void write_response_with_vias_of(const sip::Message& request, const sip::Via& top, const Incoming& response,
                                 const Edits& edits, MessageBuffer& out);

struct ReplyBasis {
  const sip::Message& message;       // the request, or a response to it that the reply replaces
  const sip::Via& via;               // the Via to start from
  const Incoming* source = nullptr;  // set if that Via still lacks `received` and `rport`
  uint64_t tag = 0;                  // for To, if it has none
  uint32_t keep_s = 0;
};
void write_reply(const ReplyBasis& basis, const Reply& reply, MessageBuffer& out);

// True if `to_tag` is the one that write_reply makes of `tag`.
bool is_our_tag(std::string_view to_tag, uint64_t tag);

}  // namespace sos::proxy
