// The parts of a message body (RFC 2046 5.1, RFC 5621). A body may be binary; the parts are views into it.
#pragma once

#include <string_view>

#include "parsers/text/bounded_list.h"

namespace sos::body {

struct Part {
  std::string_view type;  // as in "application/sdp", without parameters
  std::string_view content;
  std::string_view whole;  // what to cut from the body to remove this part
  std::string_view id;     // its Content-ID, if it is a part of a multipart body
};

using Parts = text::BoundedList<Part, 16>;

// A body that is not multipart is one part. Nested multiparts are opened, three levels deep. What is broken,
// or past the list's capacity, is left out.
Parts split_parts(std::string_view content_type, std::string_view body);

// True if the SDP offers circuit-switched media: "c=PSTN" or a PSTN protocol in "m=" (RFC 7195).
bool offers_circuit_media(std::string_view sdp);

}  // namespace sos::body
