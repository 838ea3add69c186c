#include "parsers/sip/uri.h"

#include <utility>
#include "parsers/sip/lists.h"

namespace sos::sip {
namespace {

Scheme scheme_of(std::string_view name) {
  if (text::equals_any_case(name, "sip")) return Scheme::sip;
  if (text::equals_any_case(name, "tel")) return Scheme::tel;
  if (text::equals_any_case(name, "urn")) return Scheme::urn;
  return text::equals_any_case(name, "sips") ? Scheme::sips : Scheme::other;
}

// Takes one character off `view`, undoing %XX.
char take_unescaped(std::string_view& view) {
  const bool escape =
      view[0] == '%' && view.size() >= 3 && text::hex_value(view[1]) >= 0 && text::hex_value(view[2]) >= 0;
  const char c =
      escape ? static_cast<char>(text::hex_value(view[1]) * 16 + text::hex_value(view[2])) : view[0];
  view.remove_prefix(escape ? 3 : 1);
  return c;
}

bool has_capitals(std::string_view view) {
  if (view.size() < 16) return !text::all_of(view, [](char c) { return c == text::lower(c); });
  __m128i found{};
  for (size_t at = 0; at < view.size(); at += 16) {
    const __m128i block =
        _mm_loadu_si128(reinterpret_cast<const __m128i*>(view.data() + std::min(at, view.size() - 16)));
    found |= _mm_cmpgt_epi8(block, _mm_set1_epi8('A' - 1)) & _mm_cmplt_epi8(block, _mm_set1_epi8('Z' + 1));
  }
  return _mm_movemask_epi8(found) != 0;
}

void append_lower(std::string_view view, Normalised& out) {
  if (!has_capitals(view)) return void(out << view);
  for (const char c : view) out << text::lower(c);
}

}  // namespace

// Every path returns `uri`, so that it is filled in place: a copy of fields that were just written stalls the
// CPU.
Uri read_uri(std::string_view text) {
  Uri uri;
  const bool usual = text.starts_with("sip:");
  const size_t colon = usual ? 3 : text::find_any<':'>(text);
  if (colon == 0 || colon == text.size() || !text::is_letter(text.front())) return uri;
  uri.scheme = usual ? Scheme::sip : scheme_of(text::slice(text, 0, colon));
  if (uri.scheme == Scheme::tel) {
    const size_t end = text::find_any<';'>(text, colon);
    uri.user = text::slice(text, colon + 1, end);
    uri.parameters = text::from(text, end);
  } else if (!uri.is_sip()) {
    uri.user = text::from(text, colon + 1);
  } else {
    // Handsets put a whole identity, '@' and all, into phone-context; so the host follows the last one.
    size_t host = colon + 1;
    size_t end = text::find_any<'@', ';', '?', ':'>(text, host);
    if (end < text.size() && text[end] == '@') end = text::find_any<'@', ';', '?', ':'>(text, host = end + 1);
    if (end == text.size() && host < end && text::is_visible(text.back()) && text[host] > ' ' &&
        text[host] != '[') {
      uri.host = text::slice(text, host, end);
    } else {
      for (size_t at = text::find_any<'@'>(text, end); at < text.size(); at = text::find_any<'@'>(text, host))
        host = at + 1;
      end = text::find_any<';', '?'>(text, std::max(host, end));
      uri.parameters = text::slice(text, end, text::find_any<'?'>(text, end));
      read_host_port(text::slice(text, host, end), uri.host, uri.port);
    }
    if (host > colon + 1) uri.user = text::slice(text, colon + 1, host - 1);
  }
  return uri;
}

bool Uri::has(std::string_view parameter) const { return find_parameter(parameters, parameter).has_value(); }

std::optional<inet::Transport> Uri::transport() const {
  if (scheme == Scheme::sips) return inet::Transport::tls;
  if (parameters.size() < std::string_view(";transport=udp").size()) return std::nullopt;
  const std::string_view asked = find_parameter(parameters, "transport").value_or("");
  for (const auto known : {inet::Transport::udp, inet::Transport::tcp, inet::Transport::tls}) {
    if (text::equals_any_case(asked, name(known))) return known;
  }
  return std::nullopt;
}

bool dialled_number(const Uri& uri, Normalised& out) {
  if (!uri.is_sip() && uri.scheme != Scheme::tel) return false;
  // Some phones leave out the host, as in "sip:112;phone-context=x". An IP address is not such a number.
  const bool bare = uri.user.empty() && text::all_of(uri.host, text::is_digit);
  std::string_view rest = bare ? uri.host : text::before<';'>(uri.user);
  out.clear();
  if (text::all_of(text::from(rest, rest.starts_with('+') ? 1 : 0), text::is_digit))
    out << std::exchange(rest, {});
  while (!rest.empty()) {
    const char c = take_unescaped(rest);
    if (text::is_digit(c) || c == '+' || c == '*' || c == '#') {
      out << c;
    } else if (c != '-' && c != '.' && c != '(' && c != ')') {
      return false;
    }
  }
  return out.size() > 0 && !out.overflowed();
}

bool normalise(std::string_view text, Normalised& out) {
  const auto uri = parse_uri(text);
  if (!uri) return false;
  out.clear();
  if (uri->is_sip()) {
    out << "sip:";
    const std::string_view plain = text::before<';', '%'>(uri->user);
    out << plain;
    for (auto rest = text::before<';'>(text::from(uri->user, plain.size())); !rest.empty();)
      out << take_unescaped(rest);
    out << '@';
    append_lower(uri->host, out);
  } else if (Normalised number; dialled_number(*uri, number)) {
    out << "tel:" << number.view();
  } else {
    append_lower(text::before<';'>(text), out);
  }
  return !out.overflowed();
}

bool same_party(std::string_view a, std::string_view b) {
  if (a == b) return true;
  Normalised first;
  Normalised second;
  return normalise(a, first) && normalise(b, second) && first.view() == second.view();
}

}  // namespace sos::sip
