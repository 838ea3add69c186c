#include "parsers/sip/service_urn.h"

#include "parsers/text/ascii.h"

namespace sos::sip {

bool is_under(std::string_view service, std::string_view parent) {
  return text::starts_any_case(service, parent) &&
         (service.size() == parent.size() || service[parent.size()] == '.');
}

bool is_plain_service(std::string_view service) {
  return text::all_of(service,
                      [](char c) { return text::is_alphanumeric(c) || c == '.' || c == '-' || c == ':'; });
}

std::optional<SosUrn> parse_sos_urn(std::string_view request_uri) {
  // In "sip:urn:service:sos@example.net" the sender took the URN for a user part, so drop the host too.
  const bool as_user = text::starts_any_case(request_uri, "sip:");
  const std::string_view rest = text::from(request_uri, as_user ? 4 : 0);
  if (!text::starts_any_case(rest, "urn:")) return std::nullopt;
  const std::string_view urn = as_user ? text::before<';', '@'>(rest) : text::before<';'>(rest);
  for (const std::string_view spelling :
       {sos_urn, std::string_view("urn:services:sos"), std::string_view("urn:service.sos")}) {
    if (is_under(urn, spelling)) {
      return SosUrn{text::from(urn, spelling.size()),
                    spelling != sos_urn || urn.size() != request_uri.size()};
    }
  }
  return std::nullopt;
}

}  // namespace sos::sip
