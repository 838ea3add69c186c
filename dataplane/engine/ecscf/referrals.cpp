#include "dataplane/engine/ecscf/referrals.h"

#include <algorithm>

#include "dataplane/engine/role/role.h"
#include "parsers/geo/places.h"
#include "parsers/sip/name_address.h"

namespace sos::ecscf {
namespace {

using sip::HeaderId;

constexpr char part_mark = '\1';
constexpr size_t longest_body = 16384;

using Entry = text::Buffer<longest_body + 4096>;

bool is_usable(std::string_view uri) {
  const auto parsed = sip::parse_uri(uri);
  const bool plain = uri.size() <= 255 && text::all_of(uri, [](char c) {
                       return c > ' ' && c < 0x7F && c != '<' && c != '>' && c != '"' && c != ',';
                     });
  return plain && parsed &&
         (parsed->is_sip() ? !parsed->host.empty()
                           : parsed->scheme == sip::Scheme::tel && !parsed->user.empty());
}

bool add_entry(Entry& entry, ReferralText& referrals) {
  const size_t before = referrals.size();
  return !(entry << '\0').overflowed() && (referrals << entry.view()).size() > before;
}

// A value that would break out of its line is no use.
bool is_one_line(std::string_view value) {
  return !value.empty() &&
         text::all_of(value, [](char c) { return c == ' ' || (text::is_visible(c) && c != 0x7F); });
}

// Visits the escaped value of each header of that name which `uri` embeds.
template <class Visit>
void for_each_embedded(std::string_view uri, std::string_view wanted, Visit visit) {
  for (std::string_view rest = text::from(uri, text::find_any<'?'>(uri) + 1); !rest.empty();) {
    const std::string_view embedded = text::before<'&'>(rest);
    const std::string_view name = text::before<'='>(embedded);
    if (text::equals_any_case(name, wanted)) visit(text::from(embedded, name.size() + 1));
    rest = text::from(rest, embedded.size() + 1);
  }
}

// The part that `cid` names, else the first PIDF-LO; empty if there is neither.
std::string_view document_among(const body::Parts& parts, std::string_view cid) {
  const auto is_named = [&](const body::Part& part) { return body::names_part(cid, part.id); };
  const body::Part* found = std::find_if(parts.begin(), parts.end(), is_named);
  if (found == parts.end()) found = std::find_if(parts.begin(), parts.end(), body::is_pidf);
  return found != parts.end() ? found->content : "";
}

// An embedded body is the document itself, one MIME part with its headers, or a whole multipart body.
std::string_view document_in(std::string_view body, std::string_view cid) {
  body = text::trim_front(body);
  if (body.starts_with('<') || body.starts_with("\xEF\xBB\xBF")) return body;
  const size_t delimiter = body.starts_with("--") ? 0 : body.find("\n--");
  if (delimiter == std::string_view::npos)
    return text::trim_front(text::from(body, std::min(body.find("\n\r\n"), body.find("\n\n"))));
  body = text::trim_front(body.substr(delimiter));
  text::Buffer<128> type;
  type.append("multipart/mixed;boundary=\"", text::trim(text::before<'\n'>(body.substr(2))), '"');
  return document_among(body::split_parts(type.view(), body), cid);
}

// Reads one Contact of a 3xx into the text of a referral.
class ContactReader {
 public:
  ContactReader(std::string_view request, const sip::Message& response, std::string_view uri,
                body::PidfReader& reader, Counters& counters)
      : request_(request), response_(response), uri_(uri), reader_(reader), counters_(counters) {}

  bool add_to(ReferralText& referrals) {
    const std::string_view bare = text::before<'?'>(uri_);
    if (!is_usable(bare)) return false;
    entry_ << bare << '\n';
    for (const HeaderId id : {HeaderId::p_asserted_identity, HeaderId::geolocation})
      for_each_embedded(uri_, name(id), [&](std::string_view escaped) { take_over(id, escaped); });
    if (by_value_.size() > 0 && !add_location(referrals)) counters_.add(Counter::lookup_locations_left_out);
    return add_entry(entry_, referrals);
  }

 private:
  void take_over(HeaderId id, std::string_view escaped) {
    text::Buffer<900> whole;
    sip::unescape(escaped, whole);
    if (whole.overflowed() || !is_one_line(whole.view())) return;
    if (id != HeaderId::geolocation) return void(entry_ << name(id) << ": " << whole.view() << "\r\n");
    for (std::string_view rest = whole.view(); !rest.empty();) {
      const std::string_view value = sip::take_value(rest);
      if (!text::starts_any_case(sip::uri_text_of(value), "cid:")) {
        if (!value.empty()) entry_ << "Geolocation: " << value << "\r\n";
      } else if (by_value_.size() == 0) {
        by_value_ << value;
      }
    }
  }

  bool add_location(const ReferralText& referrals) {
    const std::string_view cid = sip::uri_text_of(by_value_.view());
    text::Buffer<longest_body> embedded;
    for_each_embedded(uri_, "body",
                      [&](std::string_view escaped) { sip::unescape(escaped, embedded.clear()); });
    const std::string_view document =
        embedded.size() > 0
            ? document_in(embedded.view(), cid)
            : document_among(body::split_parts(response_.first(HeaderId::content_type), response_.body()),
                             cid);
    sip::Normalised id;
    sip::unescape(cid.substr(4), id);
    const bool has_id =
        !id.overflowed() && is_one_line(id.view()) && text::find_any<'<', '>'>(id.view()) == id.size();
    // The referrals behind this one must find room for their URIs at least.
    const bool fits = !embedded.overflowed() && document.size() <= longest_body && entry_.size() <= 2048 &&
                      referrals.size() + document.size() + 8192 <= most_referral_bytes;
    if (!has_id || !fits || text::find_any<'\0'>(document) < document.size() ||
        !body::is_pidf({.content = document}) || reader_.read(document).fault != body::Location::Fault::none)
      return false;
    // No two parts may have the same Content-ID, so one that the caller has used gets a prefix.
    text::Buffer<sip::max_normalised_size + 2> bracketed;
    const std::string_view prefix =
        request_.find(bracketed.append('<', id.view(), '>').view()) != std::string_view::npos ? "lrf-" : "";
    const auto at = static_cast<size_t>(cid.data() + 4 - by_value_.view().data());
    entry_.append(part_mark, "Geolocation: ", by_value_.view().substr(0, at), prefix,
                  by_value_.view().substr(at), "\r\nContent-Type: ", body::pidf_type, "\r\nContent-ID: <",
                  prefix, id.view(), ">\r\nContent-Disposition: render;handling=optional\r\n\r\n", document);
    return true;
  }

  std::string_view request_;
  const sip::Message& response_;
  std::string_view uri_;
  body::PidfReader& reader_;
  Counters& counters_;
  Entry entry_;
  text::Buffer<900> by_value_;  // the first Geolocation value that has a cid:
};

}  // namespace

bool Referral::is_number() const { return role::is_number(uri); }

bool add_referral(std::string_view uri, ReferralText& referrals) {
  const std::string_view bare = text::before<'?'>(uri);
  Entry entry;
  return is_usable(bare) && add_entry(entry << bare << '\n', referrals);
}

void add_referrals(std::string_view request, const sip::Message& response, body::PidfReader& reader,
                   ReferralText& referrals, Counters& counters) {
  struct Contact {
    double q;
    size_t position;
    std::string_view uri;
  };
  std::array<Contact, 16> contacts;
  size_t count = 0;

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
  for (size_t i = 0; i < count; ++i) {
    if (!ContactReader(request, response, contacts[i].uri, reader, counters).add_to(referrals))
      counters.add(Counter::lookup_contacts_unusable);
  }
}

Referral referral_at(std::string_view referrals, size_t number) {
  if (number == 0) return {};
  while (--number > 0) referrals = text::from(referrals, text::find_any<'\0'>(referrals) + 1);
  const std::string_view entry = text::before<'\0'>(referrals);
  const std::string_view uri = text::before<'\n'>(entry);
  const std::string_view headers = text::before<part_mark>(text::from(entry, uri.size() + 1));
  const std::string_view location = text::from(entry, uri.size() + 1 + headers.size() + 1);
  const std::string_view line = location.substr(0, text::find_any<'\n'>(location) + 1);
  return {uri, headers, line, location.substr(line.size())};
}

}  // namespace sos::ecscf
