#include "dataplane/engine/ecscf/referrals.h"

#include <algorithm>

#include "parsers/geo/places.h"
#include "parsers/sip/name_address.h"

namespace sos::ecscf {
namespace {

// A value that would break out of its line is left out.
void take_over(std::string_view embedded, text::Buffer<2048>& lines) {
  const std::string_view written = text::before<'='>(embedded);
  for (const sip::HeaderId id : {sip::HeaderId::p_asserted_identity, sip::HeaderId::geolocation}) {
    if (!text::equals_any_case(written, name(id))) continue;
    text::Buffer<900> value;
    sip::unescape(text::from(embedded, written.size() + 1), value);
    const bool plain =
        text::all_of(value.view(), [](char c) { return c == ' ' || (text::is_visible(c) && c != 0x7F); });
    if (plain && value.size() > 0 && !value.overflowed()) lines << name(id) << ": " << value.view() << "\r\n";
  }
}

}  // namespace

bool add_referral(std::string_view uri, ReferralText& referrals) {
  const std::string_view bare = text::before<'?'>(uri);
  const auto parsed = sip::parse_uri(bare);
  const bool plain = bare.size() <= 255 && text::all_of(bare, [](char c) {
                       return c > ' ' && c < 0x7F && c != '<' && c != '>' && c != '"' && c != ',';
                     });
  if (!plain || !parsed ||
      (parsed->is_sip() ? parsed->host.empty() : parsed->scheme != sip::Scheme::tel || parsed->user.empty()))
    return false;

  text::Buffer<2048> entry;
  entry << bare << '\n';
  for (std::string_view rest = text::from(uri, bare.size() + 1); !rest.empty();) {
    const std::string_view embedded = text::before<'&'>(rest);
    take_over(embedded, entry);
    rest = text::from(rest, embedded.size() + 1);
  }
  if ((entry << '\0').overflowed()) return false;
  const size_t before = referrals.size();
  return (referrals << entry.view()).size() > before;
}

size_t add_referrals(const sip::Message& response, ReferralText& referrals) {
  struct Contact {
    double q;
    size_t position;
    std::string_view uri;
  };
  std::array<Contact, 16> contacts;
  size_t count = 0;
  size_t unusable = 0;
  auto values = response.values(sip::HeaderId::contact);
  for (std::string_view value = values.next(); !value.empty() && count < contacts.size();
       value = values.next(), ++count) {
    const sip::NameAddress address = sip::parse_name_address(value).value_or(sip::NameAddress{});
    contacts[count] = {
        geo::parse_decimal(sip::find_parameter(address.parameters, "q").value_or("")).value_or(1), count,
        address.uri};
  }
  std::sort(contacts.begin(), contacts.begin() + count, [](const Contact& a, const Contact& b) {
    return std::pair(-a.q, a.position) < std::pair(-b.q, b.position);
  });
  for (size_t i = 0; i < count; ++i) unusable += add_referral(contacts[i].uri, referrals) ? 0 : 1;
  return unusable;
}

Referral referral_at(std::string_view referrals, size_t number) {
  if (number == 0) return {};
  while (--number > 0) referrals = text::from(referrals, text::find_any<'\0'>(referrals) + 1);
  const std::string_view entry = text::before<'\0'>(referrals);
  const std::string_view uri = text::before<'\n'>(entry);
  return {uri, text::from(entry, uri.size() + 1)};
}

}  // namespace sos::ecscf
