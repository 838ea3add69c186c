#include "dataplane/engine/pcscf/trust.h"

#include <algorithm>

#include "dataplane/engine/role/role.h"
#include "parsers/text/search.h"

namespace sos::pcscf {
namespace {

using sip::HeaderId;

enum Rule : uint8_t {
  passes,
  removed,
  by_value,    // it loses the values that is_unwanted() names
  by_privacy,  // it is removed if the message's Privacy header asks for that
};

struct Row {
  HeaderId id;
  Rule request_from_phone, response_from_phone, to_phone;
};

// The headers of TS 29.165 table 6.2, in its order, and then others that only the network may write.
constexpr std::array trust_table{
    Row{HeaderId::p_asserted_identity, removed, removed, by_privacy},
    Row{HeaderId::p_access_network_info, by_value, by_value, removed},
    Row{HeaderId::resource_priority, removed, removed, passes},  // but see keep_allowed_priorities
    Row{HeaderId::history_info, removed, removed, by_value},
    Row{HeaderId::p_asserted_service, removed, removed, removed},
    Row{HeaderId::p_charging_vector, removed, removed, removed},
    Row{HeaderId::p_charging_function_addresses, removed, removed, removed},
    Row{HeaderId::p_profile_key, removed, removed, removed},
    Row{HeaderId::p_private_network_indication, removed, removed, removed},
    Row{HeaderId::p_served_user, removed, removed, removed},
    Row{HeaderId::reason, passes, removed, passes},
    Row{HeaderId::p_early_media, by_value, by_value, passes},
    Row{HeaderId::feature_caps, removed, removed, passes},
    Row{HeaderId::priority, by_value, by_value, passes},
    Row{HeaderId::restoration_info, removed, removed, removed},
    Row{HeaderId::relayed_charge, removed, removed, removed},
    Row{HeaderId::service_interact_info, removed, removed, removed},
    Row{HeaderId::cellular_network_info, passes, passes, removed},
    Row{HeaderId::response_source, removed, removed, removed},
    Row{HeaderId::attestation_info, removed, removed, removed},
    Row{HeaderId::origination_id, removed, removed, removed},
    Row{HeaderId::additional_identity, removed, removed, passes},

    Row{HeaderId::remote_party_id, removed, removed, by_privacy},
    Row{HeaderId::p_called_party_id, removed, removed, passes},
    Row{HeaderId::p_visited_network_id, removed, removed, passes},
    Row{HeaderId::p_preferred_identity, passes, removed, passes},
    Row{HeaderId::authorization, by_value, by_value, passes},
};

// The headers that have `rule` in one column of the table.
consteval sip::HeaderSet with_rule(Rule Row::*column, Rule rule) {
  sip::HeaderSet headers;
  for (const Row& row : trust_table) {
    if (row.*column == rule) headers.add(row.id);
  }
  return headers;
}

// The words are searched for anywhere in the value. Otherwise a phone could quote a value in such a way that
// we overlook the word, while the core sees it.
bool is_unwanted(HeaderId id, std::string_view value) {
  switch (id) {
    case HeaderId::resource_priority: return text::contains_any_case(value, "esnet");
    case HeaderId::priority:
      return text::contains_any_case(value, "psap-callback") || text::contains_any_case(value, "emergency");
    case HeaderId::authorization: return text::contains_word<'i', 'n', 't'>(value, "integrity-protected");
    case HeaderId::p_access_network_info:
      return text::contains_word<'n', 'e', 't'>(value, "network-provided");
    case HeaderId::p_early_media: return !text::equals_any_case(value, "supported");
    case HeaderId::history_info: return text::contains_any_case(value, "privacy=history");  // RFC 7044 10.1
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

// Writes the values of Resource-Priority anew whose namespace the policy leaves to phones (RFC 4412).
void keep_allowed_priorities(const sip::Message& message, const std::vector<std::string>& namespaces,
                             proxy::Edits& edits, role::Scratch& scratch) {
  const std::string_view kept = scratch.make([&](auto& out) {
    const char* separator = "";
    auto values = message.values(HeaderId::resource_priority);
    for (int count = 0; count < 16; ++count) {
      const std::string_view value = values.next();
      const auto is_its = [&](const std::string& name) {
        return text::equals_any_case(text::before<'.'>(value), name);
      };
      if (value.size() <= 64 && sip::is_token(value) && std::ranges::any_of(namespaces, is_its))
        out << std::exchange(separator, ", ") << value;
    }
  });
  if (!kept.empty()) edits.add.push({HeaderId::resource_priority, kept});
}

// RFC 3323 puts semicolons between the values, and some senders put commas.
bool asks_privacy(const sip::Message& message, std::string_view wanted) {
  auto values = message.values(HeaderId::privacy);
  for (std::string_view rest = values.next(); !rest.empty(); rest = values.next()) {
    while (!rest.empty()) {
      const std::string_view value = text::before<';'>(rest);
      if (text::equals_any_case(text::trim(value), wanted)) return true;
      rest = text::from(rest, value.size() + 1);
    }
  }
  return false;
}

}  // namespace

bool is_privileged(const proxy::LocalNode& node, const Flow& peer) {
  return node.snapshot != nullptr &&
         std::ranges::any_of(node.snapshot->policy().privileged_senders, [&](const inet::Prefix& prefix) {
           return prefix.contains(peer.remote.address);
         });
}

void screen_from_phone(const sip::Message& message, bool privileged, const proxy::LocalNode& node,
                       proxy::Edits& edits, role::Scratch& scratch) {
  edits.unwanted = is_unwanted;
  edits.filter.add({HeaderId::require, HeaderId::proxy_require, HeaderId::supported});
  edits.drop.add({HeaderId::security_client, HeaderId::security_verify, HeaderId::security_server});
  if (privileged) return;

  if (message.is_request()) {
    edits.drop.add(with_rule(&Row::request_from_phone, removed));
    edits.filter.add(with_rule(&Row::request_from_phone, by_value));
  } else {
    edits.drop.add(with_rule(&Row::response_from_phone, removed));
    edits.filter.add(with_rule(&Row::response_from_phone, by_value));
  }
  if (message.has(HeaderId::resource_priority) && node.snapshot != nullptr)
    keep_allowed_priorities(message, node.snapshot->policy().phone_priority_namespaces, edits, scratch);
}

void screen_to_phone(const sip::Message& message, bool privileged, proxy::Edits& edits) {
  edits.unwanted = is_unwanted;
  edits.filter.add(HeaderId::www_authenticate);
  edits.drop.add(role::charging_headers);
  if (privileged) return;

  edits.drop.add(with_rule(&Row::to_phone, removed));
  edits.filter.add(with_rule(&Row::to_phone, by_value));
  if (!message.has(HeaderId::privacy)) return;
  if (asks_privacy(message, "id")) edits.drop.add(with_rule(&Row::to_phone, by_privacy));
  if (asks_privacy(message, "history") || asks_privacy(message, "header"))
    edits.drop.add(HeaderId::history_info);
}

std::string_view without_traffic_leg(std::string_view uri, role::Scratch& scratch) {
  const std::string_view tail = text::from(uri, text::find_any<';'>(uri));
  if (text::find_any<'%'>(tail) == tail.size() && !text::contains_word<'i', 'o', 't'>(tail, "iotl"))
    return uri;
  const std::string_view parameters = sip::read_uri(uri).parameters;
  if (parameters.empty()) return uri;
  const std::string_view rest = scratch.make([&](auto& out) {
    out << std::string_view(uri.begin(), parameters.begin());
    for (size_t at = 0; at < parameters.size();) {
      const sip::Parameter parameter = sip::read_parameter<';'>(parameters, at);
      text::Buffer<8> name;
      sip::unescape(parameter.name, name);
      if (!text::equals_any_case(name.view(), "iotl")) out << parameter.whole;
    }
    out << std::string_view(parameters.end(), uri.end());
  });
  return rest.empty() ? uri : rest;
}

}  // namespace sos::pcscf
