#include "dataplane/engine/pcscf/identity.h"

#include "parsers/sip/name_address.h"

namespace sos::pcscf {
namespace {

using sip::HeaderId;

bool is_tel(std::string_view uri) { return text::starts_any_case(uri, "tel:"); }

template <class Wanted>
std::string_view first_identity(const Registration& registration, Wanted wanted) {
  for (std::string_view rest = registration.texts().identities; !rest.empty();) {
    if (const std::string_view identity = take_word(rest); wanted(identity)) return identity;
  }
  return "";
}

std::string_view first_domain(const sip::Message& request, HeaderId id) {
  auto values = request.values(id);
  for (std::string_view value = values.next(); !value.empty(); value = values.next()) {
    if (const std::string_view host = sip::uri_of(value).host; !host.empty()) return host;
  }
  return "";
}

std::string_view domain_of(std::string_view uri) { return sip::read_uri(uri).host; }

}  // namespace

std::string_view claimed_identity(const sip::Message& request) {
  const std::string_view preferred = request.values(HeaderId::p_preferred_identity).next();
  return sip::uri_text_of(preferred.empty() ? request.first(HeaderId::from) : preferred);
}

Identities asserted_identities(const sip::Message& request, const Registration& registration) {
  Identities identities;
  auto values = request.values(HeaderId::p_preferred_identity);
  // Bounded, since each value is compared with the whole set.
  for (int count = 0; count < 4; ++count) {
    const std::string_view preferred = sip::uri_text_of(values.next());
    if (preferred.empty()) continue;
    const auto known =
        first_identity(registration, [&](std::string_view uri) { return sip::same_party(uri, preferred); });
    // At most one of each kind (RFC 3325 9.1).
    if (!known.empty() && (identities.empty() || is_tel(identities[0]) != is_tel(known)))
      identities.push(known);
  }
  const std::string_view default_identity =
      first_identity(registration, [](std::string_view) { return true; });
  if (identities.empty() && !default_identity.empty()) identities.push(default_identity);
  return identities;
}

void add_other_kind(const Registration& registration, Identities& identities) {
  if (identities.size() != 1) return;
  const auto other = first_identity(
      registration, [&](std::string_view uri) { return is_tel(uri) != is_tel(identities[0]); });
  if (!other.empty()) identities.push(other);
}

std::string_view called_parameter(std::string_view identity, uint64_t transaction,
                                  const proxy::Tokens& tokens, role::Scratch& scratch) {
  if (identity.size() > 256 || !is_plain_uri(identity)) return "";
  return scratch.make([&](auto& out) {
    (out << ";called=").hex(tokens.sign(proxy::Tokens::Purpose::called_identity, transaction, identity));
    // Only the characters of a token may stand here.
    for (const char c : identity) {
      constexpr std::string_view digits = "0123456789ABCDEF";
      const auto byte = static_cast<uint8_t>(c);
      text::is_alphanumeric(c) || c == '.' || c == '-' || c == '+'
          ? out << c
          : out.append('%', digits[byte >> 4], digits[byte & 15]);
    }
  });
}

std::string_view called_identity(const sip::Via& ours, uint64_t transaction, const proxy::Tokens& tokens,
                                 role::Scratch& scratch) {
  const std::string_view value = sip::find_parameter(ours.parameters, "called").value_or("");
  const std::string_view mac = value.substr(0, 16);
  const std::string_view identity =
      scratch.make([&](auto& out) { sip::unescape(value.substr(mac.size()), out); });
  return tokens.is_signed(proxy::Tokens::Purpose::called_identity, transaction, identity, mac) ? identity
                                                                                               : "";
}

std::string_view identity_or_default(const Registration& registration, std::string_view wanted) {
  const std::string_view known =
      first_identity(registration, [&](std::string_view uri) { return sip::same_party(uri, wanted); });
  return known.empty() ? text::before<' '>(registration.texts().identities) : known;
}

std::array<std::string_view, 2> home_domains(const sip::Message& request, const Registration* registration,
                                             bool privileged) {
  if (privileged && request.has(HeaderId::p_asserted_identity))
    return {first_domain(request, HeaderId::p_asserted_identity)};
  if (registration == nullptr) {
    const std::string_view preferred = first_domain(request, HeaderId::p_preferred_identity);
    return {preferred.empty() ? sip::uri_of(request.first(HeaderId::from)).host : preferred};
  }
  Identities identities = asserted_identities(request, *registration);
  add_other_kind(*registration, identities);
  // Some cores list only tel URIs and bare numbers; the address of record always has the home domain.
  std::array<std::string_view, 2> domains{"", domain_of(registration->texts().address_of_record)};
  for (const std::string_view identity : identities) {
    if (!is_tel(identity)) domains[0] = domain_of(identity);
  }
  return domains;
}

}  // namespace sos::pcscf
