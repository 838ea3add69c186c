// Adds a part to the body of a request (RFC 2046 5.1, RFC 5621).
#pragma once

#include "parsers/sip/message.h"

namespace sos::proxy {

// Writes the headers of `request`, but for those in `dropped`, and then its body with `part` at the end.
// `part` has its own headers, an empty line and its content. A body that is not multipart/mixed becomes the
// first part of one that is, whose boundary is made of `seed`.
void write_with_part(const sip::Message& request, sip::HeaderSet dropped, std::string_view part,
                     uint64_t seed, sip::MessageBuffer& out);

}  // namespace sos::proxy
