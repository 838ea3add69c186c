#include "dataplane/engine/pcscf/trust.h"

#include <algorithm>

#include "dataplane/engine/role/role.h"
#include "parsers/text/search.h"

namespace sos::pcscf {
namespace {

using sip::HeaderId;

// The words are searched for anywhere in the value. Otherwise a phone could quote a value in such a way that
// we overlook the word, while the core sees it.
bool is_unwanted(HeaderId id, std::string_view value) {
  switch (id) {
    case HeaderId::resource_priority: return text::contains_any_case(value, "esnet");
    case HeaderId::priority: return text::contains_any_case(value, "psap-callback");
    case HeaderId::authorization: return text::contains_word<'i', 'n', 't'>(value, "integrity-protected");
    case HeaderId::p_access_network_info:
      return text::contains_word<'n', 'e', 't'>(value, "network-provided");
    case HeaderId::supported:
    case HeaderId::require:
    case HeaderId::proxy_require: return text::equals_any_case(value, "sec-agree");
    case HeaderId::www_authenticate: {
      const std::string_view name = text::trim(text::before<'='>(value));
      return text::equals_any_case(name, "ck") || text::equals_any_case(name, "ik");
    }
    default: return false;
  }
}

}  // namespace

bool is_privileged(const config::Policy& policy, const inet::Address& sender) {
  return !policy.privileged_senders.empty() &&
         std::any_of(policy.privileged_senders.begin(), policy.privileged_senders.end(),
                     [&](const inet::Prefix& prefix) { return prefix.contains(sender); });
}

void screen_from_phone(bool privileged, proxy::Edits& edits) {
  edits.unwanted = is_unwanted;
  edits.filter.add({HeaderId::require, HeaderId::proxy_require, HeaderId::supported});
  edits.drop.add({HeaderId::security_client, HeaderId::security_verify, HeaderId::security_server});
  if (privileged) return;
  edits.drop.add(role::charging_headers);
  edits.drop.add({HeaderId::p_asserted_identity, HeaderId::p_private_network_indication,
                  HeaderId::p_visited_network_id});
  edits.filter.add({HeaderId::resource_priority, HeaderId::priority, HeaderId::authorization,
                    HeaderId::p_access_network_info});
}

void screen_to_phone(proxy::Edits& edits) {
  edits.unwanted = is_unwanted;
  edits.filter.add(HeaderId::www_authenticate);
  edits.drop.add(role::charging_headers);
}

}  // namespace sos::pcscf
