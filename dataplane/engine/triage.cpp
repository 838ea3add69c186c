#include "dataplane/engine/triage.h"

#include "dataplane/engine/proxy/tokens.h"
#include "dataplane/engine/role/recognition.h"
#include "parsers/text/search.h"

namespace sos::engine {
namespace {

bool has_sos_parameter(std::string_view bytes) {
  return text::find_where<'s', 'o', 's'>(bytes, [&](size_t at) {
    const bool ends = at + 3 == bytes.size() || !text::is_alphanumeric(bytes[at + 3]);
    return ends && at > 0 && (bytes[at - 1] == ';' || text::is_space(bytes[at - 1]));
  });
}

// Only the first token of a response counts: it is in our Via.
Urgency by_tokens(std::string_view bytes, bool response) {
  Urgency best = Urgency::fresh;
  text::find_where<'s', 'r', '1'>(bytes, [&](size_t at) {
    const auto claim = proxy::Tokens::claim_of(text::from(bytes, at));
    if (!claim || (response && !text::slice(bytes, 0, at).ends_with(sip::magic_cookie))) return false;
    if (claim->dialog) best = Urgency::ongoing;
    if (claim->emergency) best = Urgency::emergency;
    return response || claim->emergency;
  });
  return best;
}

std::string_view without_preamble(std::string_view bytes) {
  if (bytes.starts_with("\xEF\xBB\xBF")) bytes.remove_prefix(3);
  while (!bytes.empty() && (text::is_space(bytes.front()) || bytes.front() == '\0')) bytes.remove_prefix(1);
  return bytes;
}

// The URI is all up to the last word, as the parser takes it. If that is no version, the word before may be.
std::string_view uri_before_version(std::string_view rest) {
  const auto without_last_word = [](std::string_view view) {
    while (!view.empty() && !text::is_space(view.back())) view.remove_suffix(1);
    return text::trim(view);
  };
  const std::string_view uri = without_last_word(rest);
  if (uri.empty()) return rest;
  return uri.ends_with(" SIP/2.0") && !rest.ends_with("SIP/2.0") ? without_last_word(uri) : uri;
}

}  // namespace

RequestLine split_request_line(std::string_view bytes) {
  bytes = without_preamble(bytes);
  std::string_view line = text::before<'\n'>(bytes);
  if (line.size() == bytes.size()) line = text::before<'\r'>(line);  // its lines end in CR alone
  line = text::trim(line);
  const std::string_view method = text::before<' ', '\t', '\r'>(line);
  const std::string_view uri = uri_before_version(text::trim_front(text::from(line, method.size())));
  return {method, uri.starts_with('<') && uri.ends_with('>') ? uri.substr(1, uri.size() - 2) : uri};
}

bool has_emergency_uri(std::string_view bytes, const routing::Snapshot* snapshot, size_t reader) {
  const std::string_view uri = split_request_line(bytes).uri;
  if (uri.empty() || !text::is_digit(uri.front())) return role::may_be_emergency(uri, snapshot, reader);
  text::Buffer<64> number;
  return role::may_be_emergency((number << "tel:" << uri).view(), snapshot, reader);
}

Urgency triage(std::string_view bytes, Side side, const routing::Snapshot* snapshot, size_t reader) {
  bytes = without_preamble(bytes);
  if (bytes.empty() || bytes.front() < ' ') return Urgency::ongoing;  // a keep-alive
  if (text::starts_any_case(bytes, "SIP/")) return std::min(by_tokens(bytes, true), Urgency::ongoing);
  if (side == Side::access && bytes.starts_with("REGISTER "))
    return has_sos_parameter(bytes) ? Urgency::emergency : Urgency::fresh;

  const Urgency marked = by_tokens(bytes, false);
  if (marked == Urgency::emergency ||
      (side == Side::core && text::contains_word<'p', 's', 'a'>(bytes, "psap-callback")) ||
      has_emergency_uri(bytes, snapshot, reader)) {
    return Urgency::emergency;
  }
  const std::string_view method = text::before<' ', '\t', '\r'>(bytes);
  return method == "ACK" || method == "CANCEL" || method == "BYE" ? Urgency::ongoing : marked;
}

Urgency urgency_of(const proxy::Incoming& request, const role::Decision& decision) {
  if (decision.forwarding.own.marks.emergency) return Urgency::emergency;
  const bool ends_something = request.is_ack_or_cancel() || request.message.method_text() == "BYE";
  return decision.dialog || ends_something ? Urgency::ongoing : Urgency::fresh;
}

}  // namespace sos::engine
