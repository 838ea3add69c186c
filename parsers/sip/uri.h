// sip:, sips:, tel: and urn: URIs (RFC 3261 19.1, RFC 3966, RFC 5031).
#pragma once

#include <optional>
#include <string_view>

#include "parsers/inet/address.h"
#include "parsers/text/ascii.h"

namespace sos::sip {

enum class Scheme : uint8_t { other, sip, sips, tel, urn };

// Reads "host" or "host:port". IPv6 keeps its brackets, and an absent port is 0. On failure nothing is set.
inline bool read_host_port(std::string_view text, std::string_view& host, uint16_t& port) {
  const size_t colon = text::find_any<':'>(text, text.starts_with('[') ? text::find_any<']'>(text) : 0);
  const std::string_view name = text::trim(text::slice(text, 0, colon));
  const std::string_view digits = text::from(text, colon + 1);
  const auto number = colon == text.size() ? 0
                      : digits == "5060"   ? 5060
                                           : text::to_number(text::trim(digits), UINT16_MAX);
  if (name.empty() || !number || (text.starts_with('[') && name.back() != ']')) return false;
  host = name;
  port = static_cast<uint16_t>(*number);
  return true;
}

struct Uri {
  Scheme scheme = Scheme::other;
  std::string_view user;        // sip: all before the last '@'; tel: the number; else all behind the scheme
  std::string_view host;        // empty if it cannot be read, which leaves `user` usable
  uint16_t port = 0;            // 0 if absent
  std::string_view parameters;  // from the first ';' behind the host or number

  bool is_sip() const { return scheme == Scheme::sip || scheme == Scheme::sips; }
  bool has(std::string_view parameter) const;
  // What sips: or transport= asks for; nothing if it leaves the choice to us.
  std::optional<inet::Transport> transport() const;
};

inline bool has_scheme(std::string_view text) {
  return text::find_any<':'>(text) < text.size() && text::is_letter(text.front());
}
// For a URI from a header, which is to be written into a request line.
inline bool can_be_request_uri(std::string_view text) { return has_scheme(text) && text::is_one_word(text); }
// All of its parts are empty if there is no scheme.
Uri read_uri(std::string_view text);
// The same, but it fails in that case.
inline std::optional<Uri> parse_uri(std::string_view text) {
  return has_scheme(text) ? std::optional(read_uri(text)) : std::nullopt;
}

// Appends `escaped` with each %XX as its byte.
template <size_t Capacity>
void unescape(std::string_view escaped, text::Buffer<Capacity>& out) {
  for (size_t at = 0; at < escaped.size(); ++at) {
    const int byte = escaped[at] == '%' && at + 2 < escaped.size()
                         ? text::hex_value(escaped[at + 1]) * 16 | text::hex_value(escaped[at + 2])
                         : -1;
    out << (byte >= 0 ? static_cast<char>(byte) : escaped[at]);
    at += byte >= 0 ? 2 : 0;
  }
}

constexpr size_t max_normalised_size = 255;
using Normalised = text::Buffer<max_normalised_size>;

// The number that `uri` dials, unescaped and without separators. False if it does not dial a number.
bool dialled_number(const Uri& uri, Normalised& out);

// Writes a form that is equal for all URIs of the same party: no parameters, port or escapes, sips as sip,
// and lower case except for the user part. Returns false if `text` has no scheme or is too long.
bool normalise(std::string_view text, Normalised& out);
bool same_party(std::string_view a, std::string_view b);

}  // namespace sos::sip
