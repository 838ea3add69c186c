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

}  // namespace

RequestLine split_request_line(std::string_view bytes) {
  const std::string_view line = text::trim(text::before<'\n'>(text::trim_front(bytes)));
  const std::string_view method = text::before<' ', '\t', '\r'>(line);
  const std::string_view rest = text::trim_front(text::from(line, method.size()));
  // The URI is all up to the last word, as the parser takes it.
  std::string_view uri = rest;
  while (!uri.empty() && !text::is_space(uri.back())) uri.remove_suffix(1);
  return {method, uri.empty() ? rest : text::trim(uri)};
}

Urgency triage(std::string_view bytes, Side side, const routing::Snapshot* snapshot, size_t reader) {
  bytes = text::trim_front(bytes);
  if (bytes.empty() || bytes.front() < ' ') return Urgency::ongoing;  // a keep-alive
  if (text::starts_any_case(bytes, "SIP/")) return std::min(by_tokens(bytes, true), Urgency::ongoing);
  if (side == Side::access && bytes.starts_with("REGISTER "))
    return has_sos_parameter(bytes) ? Urgency::emergency : Urgency::fresh;

  const Urgency marked = by_tokens(bytes, false);
  const auto [method, uri] = split_request_line(bytes);
  if (marked == Urgency::emergency ||
      (side == Side::core && text::contains_word<'p', 's', 'a'>(bytes, "psap-callback")) ||
      role::may_be_emergency(uri, snapshot, reader)) {
    return Urgency::emergency;
  }
  return method == "ACK" || method == "CANCEL" ? Urgency::ongoing : marked;
}

}  // namespace sos::engine
