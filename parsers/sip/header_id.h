// The headers that the router reads or edits. All others are `other`, and pass as they are.
#pragma once

#include <array>
#include <concepts>
#include <cstdint>
#include <string_view>

namespace sos::sip {

// id, name, compact form
#define SOS_SIP_HEADERS(X)                                             \
  X(via, "Via", 'v')                                                   \
  X(from, "From", 'f')                                                 \
  X(to, "To", 't')                                                     \
  X(call_id, "Call-ID", 'i')                                           \
  X(cseq, "CSeq", 0)                                                   \
  X(max_forwards, "Max-Forwards", 0)                                   \
  X(route, "Route", 0)                                                 \
  X(record_route, "Record-Route", 0)                                   \
  X(contact, "Contact", 'm')                                           \
  X(content_length, "Content-Length", 'l')                             \
  X(content_type, "Content-Type", 'c')                                 \
  X(content_disposition, "Content-Disposition", 0)                     \
  X(expires, "Expires", 0)                                             \
  X(require, "Require", 0)                                             \
  X(proxy_require, "Proxy-Require", 0)                                 \
  X(path, "Path", 0)                                                   \
  X(service_route, "Service-Route", 0)                                 \
  X(priority, "Priority", 0)                                           \
  X(resource_priority, "Resource-Priority", 0)                         \
  X(authorization, "Authorization", 0)                                 \
  X(www_authenticate, "WWW-Authenticate", 0)                           \
  X(geolocation, "Geolocation", 0)                                     \
  X(geolocation_routing, "Geolocation-Routing", 0)                     \
  X(content_id, "Content-ID", 0)                                       \
  X(accept, "Accept", 0)                                               \
  X(allow, "Allow", 0)                                                 \
  X(allow_events, "Allow-Events", 'u')                                 \
  X(recv_info, "Recv-Info", 0)                                         \
  X(info_package, "Info-Package", 0)                                   \
  X(supported, "Supported", 'k')                                       \
  X(session_expires, "Session-Expires", 'x')                           \
  X(min_se, "Min-SE", 0)                                               \
  X(rack, "RAck", 0)                                                   \
  X(security_client, "Security-Client", 0)                             \
  X(security_server, "Security-Server", 0)                             \
  X(security_verify, "Security-Verify", 0)                             \
  X(cellular_network_info, "Cellular-Network-Info", 0)                 \
  X(p_access_network_info, "P-Access-Network-Info", 0)                 \
  X(p_asserted_identity, "P-Asserted-Identity", 0)                     \
  X(p_preferred_identity, "P-Preferred-Identity", 0)                   \
  X(p_associated_uri, "P-Associated-URI", 0)                           \
  X(p_visited_network_id, "P-Visited-Network-ID", 0)                   \
  X(p_charging_vector, "P-Charging-Vector", 0)                         \
  X(p_charging_function_addresses, "P-Charging-Function-Addresses", 0) \
  X(p_private_network_indication, "P-Private-Network-Indication", 0)   \
  X(p_asserted_service, "P-Asserted-Service", 0)                       \
  X(p_called_party_id, "P-Called-Party-ID", 0)                         \
  X(p_early_media, "P-Early-Media", 0)                                 \
  X(p_profile_key, "P-Profile-Key", 0)                                 \
  X(p_served_user, "P-Served-User", 0)                                 \
  X(additional_identity, "Additional-Identity", 0)                     \
  X(attestation_info, "Attestation-Info", 0)                           \
  X(event, "Event", 'o')                                               \
  X(feature_caps, "Feature-Caps", 0)                                   \
  X(history_info, "History-Info", 0)                                   \
  X(origination_id, "Origination-Id", 0)                               \
  X(privacy, "Privacy", 0)                                             \
  X(reason, "Reason", 0)                                               \
  X(relayed_charge, "Relayed-Charge", 0)                               \
  X(remote_party_id, "Remote-Party-ID", 0)                             \
  X(response_source, "Response-Source", 0)                             \
  X(restoration_info, "Restoration-Info", 0)                           \
  X(service_interact_info, "Service-Interact-Info", 0)

enum class HeaderId : uint8_t {
  other,
#define X(id, name, compact) id,
  SOS_SIP_HEADERS(X)
#undef X
};

struct HeaderName {
  std::string_view full;
  char compact;
};

constexpr std::array header_names{HeaderName{"", 0},
#define X(id, name, compact) HeaderName{name, compact},
                                  SOS_SIP_HEADERS(X)
#undef X
};

constexpr std::string_view name(HeaderId id) { return header_names[static_cast<size_t>(id)].full; }

class HeaderSet {
 public:
  constexpr HeaderSet() = default;
  // NOLINTNEXTLINE(google-explicit-constructor): a list in braces is to stand for a set
  constexpr HeaderSet(std::same_as<HeaderId> auto... ids) { (add(ids), ...); }
  constexpr void add(HeaderId id) { bits_ |= uint64_t{1} << static_cast<unsigned>(id); }
  constexpr void add(HeaderSet other) { bits_ |= other.bits_; }
  constexpr HeaderSet operator&(HeaderSet other) const {
    other.bits_ &= bits_;
    return other;
  }
  constexpr bool has(HeaderId id) const { return (bits_ >> static_cast<unsigned>(id) & 1) != 0; }

 private:
  static_assert(header_names.size() <= 64);
  uint64_t bits_ = 0;
};

}  // namespace sos::sip
