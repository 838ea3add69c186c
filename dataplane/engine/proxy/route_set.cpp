#include "dataplane/engine/proxy/route_set.h"

#include "parsers/sip/name_address.h"

namespace sos::proxy {
namespace {

constexpr std::string_view own_start = "<sip:";

// A NAT or a load balancer may rewrite our address, but only we write such a user part.
bool holds_token(const sip::Uri& uri) { return uri.is_sip() && Tokens::looks_like_token(uri.user); }

// The user part and the parameters of a Route value that begins as ours do. It saves parsing the whole URI.
std::optional<sip::Uri> read_own_route(std::string_view value) {
  if (!value.starts_with(own_start) || !Tokens::looks_like_token(text::from(value, own_start.size())))
    return std::nullopt;
  const size_t host = text::find_any<'@', '>'>(value);
  const size_t parameters = text::find_any<';', '>'>(value, host);
  if (host == parameters || !value.ends_with('>')) return std::nullopt;
  return sip::Uri{.scheme = sip::Scheme::sip,
                  .user = text::slice(value, own_start.size(), host),
                  .parameters = text::slice(value, parameters, text::find_any<'>'>(value, parameters))};
}

bool has_user(std::string_view value, std::string_view user) {
  const std::string_view rest = value.starts_with(own_start) ? text::from(value, own_start.size()) : "";
  return (rest.starts_with(user) && text::from(rest, user.size()).starts_with('@')) ||
         sip::uri_of(value).user == user;
}

sip::Uri uri_of_route(std::string_view value) {
  const auto own = read_own_route(value);
  return own ? *own : sip::uri_of(value);
}

}  // namespace

[[gnu::flatten]] void read_route_set(const Incoming& request, const routing::Listeners& listeners,
                                     const Tokens& tokens, RouteSet& set) {
  set.request_uri = request.message.request_uri();
  auto values = request.message.values(sip::HeaderId::route);
  for (std::string_view value = values.next(); !value.empty(); value = values.next()) {
    if (!set.rest.push(value)) set.too_long = true;
  }
  if (set.rest.empty()) return;

  sip::Uri own;
  if (Tokens::looks_like_token(text::from(set.request_uri, 4))) {  // the previous hop is a strict router
    own = sip::read_uri(set.request_uri);
    set.request_uri = sip::uri_text_of(set.rest.back());
    set.rest.pop_back();
  } else {
    own = uri_of_route(set.rest[0]);
    if (!holds_token(own) && !listeners.is_ours(own)) return;
    set.rest.pop_front();
    // Some phones keep their outbound proxy above the dialog's route set.
    if (!holds_token(own) && !set.rest.empty() && holds_token(uri_of_route(set.rest[0]))) {
      own = uri_of_route(set.rest[0]);
      set.rest.pop_front();
    }
  }
  if (!holds_token(own)) return;

  set.token = tokens.read_route(own.user, request.call);
  if (set.token && !(listeners.can_carry(set.token->phone) &&
                     (!set.token->core || listeners.can_carry(*set.token->core)))) {
    set.token.reset();
  }
  set.forged = !set.token;
  set.own_parameters = own.parameters;
  // The second half of our double Record-Route (RFC 5658). A later visit of the same call has another token.
  if (!set.rest.empty() && has_user(set.rest[0], own.user)) set.rest.pop_front();
}

}  // namespace sos::proxy
