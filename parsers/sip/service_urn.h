// Service URNs (RFC 5031), and the near misses that phones and gateways send.
#pragma once

#include <optional>
#include <string_view>

namespace sos::sip {

constexpr std::string_view sos_urn = "urn:service:sos";
constexpr std::string_view test_urn = "urn:service:test.sos";

// True if `service` is `parent` or lies under it, in any letter case.
bool is_under(std::string_view service, std::string_view parent);

// Only letters, digits, dots, hyphens and colons: safe to write into any header.
bool is_plain_service(std::string_view service);

struct SosUrn {
  std::string_view sub_service;  // what follows "sos": empty, or from the dot on
  bool near_miss = false;
};
std::optional<SosUrn> parse_sos_urn(std::string_view request_uri);

}  // namespace sos::sip
