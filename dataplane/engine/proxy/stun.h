// STUN binding requests, which phones send to keep a UDP flow alive (RFC 5626 4.4.2, RFC 5389).
#pragma once

#include "parsers/inet/address.h"
#include "parsers/sip/message.h"

namespace sos::proxy {

bool is_stun_binding_request(std::string_view datagram);

// A success response with `source` as its XOR-MAPPED-ADDRESS.
void write_stun_response(std::string_view request, const inet::Endpoint& source, sip::MessageBuffer& out);

}  // namespace sos::proxy
