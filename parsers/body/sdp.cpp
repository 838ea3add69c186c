#include "parsers/body/sdp.h"

#include <algorithm>
#include <array>

#include "parsers/body/parts.h"
#include "parsers/text/ascii.h"

namespace sos::body {
namespace {

std::string_view take_sdp_field(std::string_view& rest) {
  const std::string_view field = text::before<' ', '\t'>(rest);
  rest = text::trim_front(text::from(rest, field.size()));
  return field;
}

// "IN IP4 192.0.2.1", perhaps with "/TTL".
std::optional<inet::Address> read_connection(std::string_view value) {
  take_sdp_field(value);
  take_sdp_field(value);
  const auto address = inet::Address::parse(text::before<'/'>(take_sdp_field(value)));
  const auto is_zero = [](uint8_t byte) { return byte == 0; };
  return address && !std::ranges::all_of(address->bytes(), is_zero) ? address : std::nullopt;
}

void read_bandwidth(std::string_view value, Media& media) {
  const std::string_view kind = text::before<':'>(value);
  const auto number = text::to_number(text::trim(text::from(value, kind.size() + 1)));
  if (kind == "AS" && number && *number <= UINT32_MAX / 1000) media.bandwidth = *number * 1000;
  if (kind == "RR") media.receiver_reports = number;
  if (kind == "RS") media.sender_reports = number;
}

void read_attribute(std::string_view value, Media& media) {
  if (value == "sendrecv" || value == "sendonly" || value == "recvonly" || value == "inactive") {
    media.sends = value.starts_with("send");
    media.receives = value.find("recv") != std::string_view::npos;
  } else if (value == "rtcp-mux") {
    media.has_rtcp_mux = true;
  } else if (value.starts_with("rtcp:")) {
    value.remove_prefix(5);
    const auto port = text::to_number(take_sdp_field(value), UINT16_MAX);
    if (!port) return;
    media.rtcp_port = static_cast<uint16_t>(*port);
    media.rtcp_address = read_connection(value);
  }
}

// "audio 49170 RTP/AVP 0", perhaps with a number of ports behind a slash.
bool read_media_line(std::string_view value, Media& media) {
  media.type = take_sdp_field(value);
  const auto port = text::to_number(text::before<'/'>(take_sdp_field(value)), UINT16_MAX);
  media.protocol = take_sdp_field(value);
  media.port = static_cast<uint16_t>(port.value_or(0));
  media.rtcp_port = static_cast<uint16_t>(media.port + 1);
  media.rtcp_address.reset();
  return port && !media.type.empty() && !media.protocol.empty();
}

}  // namespace

std::string_view take_sdp_line(std::string_view& text) {
  const std::string_view line = text::before<'\n'>(text);
  text = text::from(text, line.size() + 1);
  return text::trim(line);
}

std::optional<MediaList> read_sdp(std::string_view sdp) {
  sdp = text::trim_front(sdp);
  if (!sdp.starts_with("v=")) return std::nullopt;
  MediaList list;
  Media session;  // each m= line starts from this
  Media* current = &session;
  for (std::string_view rest = sdp; !rest.empty();) {
    const std::string_view line = take_sdp_line(rest);
    const std::string_view value = text::trim_front(text::from(line, 2));
    if (line.starts_with("m=")) {
      if (!list.push(session)) return std::nullopt;
      current = &list[list.size() - 1];
      current->lines = line;
      if (!read_media_line(value, *current)) return std::nullopt;
    }
    if (line.starts_with("c=")) current->address = read_connection(value);
    if (line.starts_with("b=")) read_bandwidth(value, *current);
    if (line.starts_with("a=")) read_attribute(value, *current);
    if (current != &session)
      current->lines = {current->lines.data(),
                        static_cast<size_t>(sdp.end() - current->lines.data()) - rest.size()};
  }
  return list;
}

bool describes_codec(std::string_view line) {
  return line.starts_with("a=rtpmap:") || line.starts_with("a=fmtp:") || line.starts_with("a=ptime:") ||
         line.starts_with("a=maxptime:");
}

void write_brief_sdp(std::string_view sdp, BriefSdp& out) {
  constexpr std::array<std::string_view, 10> needed{"v=",         "c=",         "b=",         "m=",
                                                    "a=rtcp:",    "a=rtcp-mux", "a=sendrecv", "a=sendonly",
                                                    "a=recvonly", "a=inactive"};
  for (const bool with_codecs : {true, false}) {
    out.clear();
    for (std::string_view rest = sdp; !rest.empty();) {
      const std::string_view line = take_sdp_line(rest);
      if (std::ranges::any_of(needed, [&](std::string_view start) { return line.starts_with(start); }) ||
          (with_codecs && describes_codec(line)))
        out << line << "\r\n";
    }
    if (!out.overflowed()) return;
  }
  out.clear();
}

std::string_view sdp_of(const sip::Message& message) {
  if (message.body().empty()) return "";
  for (const Part& part : split_parts(message.first(sip::HeaderId::content_type), message.body())) {
    if (text::equals_any_case(part.type, "application/sdp")) return part.content;
  }
  return "";
}

}  // namespace sos::body
