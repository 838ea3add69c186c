#include "dataplane/services/policy/media.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "parsers/body/sdp.h"

namespace sos::policy {
namespace {

using body::Media;

// Either is null until its SDP has come.
struct Ends {
  const Media* phone;
  const Media* far;
};

Component::Type type_of(std::string_view type) {
  constexpr std::array<std::string_view, 7> types{"audio",   "video", "data",   "application",
                                                  "control", "text",  "message"};
  const auto* found = std::ranges::find(types, type);
  return found != types.end() ? static_cast<Component::Type>(found - types.begin()) : Component::Type::other;
}

Component::Status status_of(const Ends& ends) {
  using Status = Component::Status;
  const Media open{.port = 1};
  const Media& phone = ends.phone != nullptr ? *ends.phone : open;
  const Media& far = ends.far != nullptr ? *ends.far : open;
  if (phone.port == 0 || far.port == 0) return Status::removed;
  const bool up = phone.sends && far.receives, down = phone.receives && far.sends;
  return up && down ? Status::enabled : up ? Status::uplink : down ? Status::downlink : Status::disabled;
}

// Any other line could hold a key, as a=crypto does.
std::string codec_data(const Media& media, bool of_phone, bool is_offer) {
  std::string data = fmt::format("{}\n{}\n", of_phone ? "uplink" : "downlink", is_offer ? "offer" : "answer");
  for (std::string_view rest = media.lines; !rest.empty();) {
    const std::string_view line = body::take_sdp_line(rest);
    if ((line.starts_with("m=") || body::describes_codec(line)) &&
        text::all_of(line, [](char c) { return c == ' ' || text::is_visible(c); }))
      data.append(line).append("\r\n");
  }
  return data;
}

// A phone gets filters only for an address of its own, whatever its SDP says. Ports 9 and below stand for one
// that is not known, as at the active end of a TCP connection (RFC 4145).
Component::Stream stream_of(const Ends& ends, const inet::Address& bearer, bool is_rtcp) {
  const auto address_of = [&](const Media* media) -> std::optional<inet::Address> {
    if (media == nullptr) return std::nullopt;
    return is_rtcp && media->rtcp_address ? media->rtcp_address : media->address;
  };
  const auto port_of = [&](const Media& media) {
    const uint16_t port = is_rtcp ? media.rtcp_port : media.port;
    return port > 9 ? fmt::format(" {}", port) : "";
  };
  const inet::Address own = address_of(ends.phone).value_or(bearer);
  const std::string phone = (own.subscriber() == bearer.subscriber() ? own : bearer).to_string();
  const std::optional<inet::Address> other = address_of(ends.far);
  const std::string far = other && other->is_v4() == bearer.is_v4() ? other->to_string() : "any";
  const int protocol = (ends.phone != nullptr ? ends.phone : ends.far)->protocol.starts_with("TCP") ? 6 : 17;

  Component::Stream stream{is_rtcp};
  if (ends.phone != nullptr)
    stream.filters.push_back(
        fmt::format("permit out {} from {} to {}{}", protocol, far, phone, port_of(*ends.phone)));
  if (ends.far != nullptr)
    stream.filters.push_back(
        fmt::format("permit in {} from {} to {}{}", protocol, phone, far, port_of(*ends.far)));
  return stream;
}

Component component_of(const Media& offered, const Media* answered, const output::PolicyRequest& request) {
  const Ends ends = request.phone_offered ? Ends{&offered, answered} : Ends{answered, &offered};
  Component component{.type = type_of(offered.type), .status = status_of(ends)};
  if (component.status == Component::Status::removed) return component;

  // Each end's b=AS says how much it wants to receive.
  const Media& latest = answered != nullptr ? *answered : offered;
  const std::optional<uint32_t> either = latest.bandwidth ? latest.bandwidth : offered.bandwidth;
  component.downlink = ends.phone != nullptr && ends.phone->bandwidth ? ends.phone->bandwidth : either;
  component.uplink = ends.far != nullptr && ends.far->bandwidth ? ends.far->bandwidth : either;
  component.receiver_reports = latest.receiver_reports ? latest.receiver_reports : offered.receiver_reports;
  component.sender_reports = latest.sender_reports ? latest.sender_reports : offered.sender_reports;

  component.codecs.push_back(codec_data(offered, request.phone_offered, true));
  if (answered != nullptr) component.codecs.push_back(codec_data(*answered, !request.phone_offered, false));
  component.streams.push_back(stream_of(ends, request.phone, false));
  const bool shares_port = offered.has_rtcp_mux && answered != nullptr && answered->has_rtcp_mux;
  if (offered.is_rtp() && !shares_port) component.streams.push_back(stream_of(ends, request.phone, true));
  return component;
}

}  // namespace

std::vector<Component> components_of(const output::PolicyRequest& request) {
  const body::MediaList offer = body::read_sdp(request.offer).value_or(body::MediaList{});
  const body::MediaList answer = body::read_sdp(request.answer).value_or(body::MediaList{});
  std::vector<Component> components;
  components.reserve(offer.size());
  for (size_t line = 0; line < offer.size(); ++line) {
    components.push_back(component_of(offer[line], line < answer.size() ? &answer[line] : nullptr, request));
    components.back().number = static_cast<uint32_t>(line + 1);
  }
  if (request.withdrawn_offer.empty()) return components;
  const body::MediaList withdrawn = body::read_sdp(request.withdrawn_offer).value_or(body::MediaList{});
  for (size_t line = offer.size(); line < withdrawn.size(); ++line)
    components.push_back(
        {static_cast<uint32_t>(line + 1), type_of(withdrawn[line].type), Component::Status::removed});
  return components;
}

}  // namespace sos::policy
