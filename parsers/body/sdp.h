// The media of a session description (RFC 8866). It allocates nothing, and its views point into the text.
#pragma once

#include <optional>
#include <string_view>

#include "parsers/inet/address.h"
#include "parsers/sip/message.h"
#include "parsers/text/bounded_list.h"
#include "parsers/text/buffer.h"

namespace sos::body {

// One m= line, with what the session's lines say of it too.
struct Media {
  std::string_view type;                      // as in "audio"
  std::string_view protocol;                  // as in "RTP/AVP"
  uint16_t port = 0;                          // 0 if the stream is refused or removed
  std::optional<inet::Address> address;       // absent for a host name, and for 0.0.0.0 or ::
  uint16_t rtcp_port = 0;                     // from a=rtcp (RFC 3605), else the next port
  std::optional<inet::Address> rtcp_address;  // only if a=rtcp has one
  bool has_rtcp_mux = false;
  bool sends = true, receives = true;  // as its author sees it
  // In bit/s, from b=AS, b=RR and b=RS (RFC 3556).
  std::optional<uint32_t> bandwidth, receiver_reports, sender_reports;
  std::string_view lines;  // from its m= line to the next

  bool is_rtp() const { return protocol.find("RTP/") != std::string_view::npos; }
};

using MediaList = text::BoundedList<Media, 16>;

// Returns nothing if the text is no SDP, an m= line is broken, or there are too many. Other lines that cannot
// be read are passed over.
std::optional<MediaList> read_sdp(std::string_view sdp);

// Takes the first line off `text`, and returns it without its end.
std::string_view take_sdp_line(std::string_view& text);

// Writes the SDP without the lines that neither Media nor a codec needs, and so without keys. If that is too
// long, the lines about codecs are left out as well.
using BriefSdp = text::Buffer<2560>;
void write_brief_sdp(std::string_view sdp, BriefSdp& out);
bool describes_codec(std::string_view line);

// The first application/sdp part of the body; empty if there is none.
std::string_view sdp_of(const sip::Message& message);

}  // namespace sos::body
