#include "dataplane/engine/proxy/route_set.h"

#include "parsers/sip/name_address.h"

namespace sos::proxy {
namespace {

// A NAT or a load balancer may rewrite our address, but only we write such a user part.
bool holds_token(const sip::Uri& uri) { return uri.is_sip() && Tokens::looks_like_token(uri.user); }

}  // namespace

void read_route_set(const Incoming& request, const routing::Listeners& listeners, const Tokens& tokens,
                    RouteSet& set) {
  set.request_uri = request.message.request_uri();
  auto values = request.message.values(sip::HeaderId::route);
  for (std::string_view value = values.next(); !value.empty(); value = values.next()) {
    if (!set.rest.push(value)) set.too_long = true;
  }
  if (set.rest.empty()) return;

  sip::Uri own;
  if (Tokens::looks_like_token(text::from(set.request_uri, 4))) {  // the previous hop is a strict router
    own = sip::parse_uri(set.request_uri).value_or(sip::Uri{});
    set.request_uri = sip::uri_text_of(set.rest.back());
    set.rest.pop_back();
  } else {
    own = sip::uri_of(set.rest[0]);
    if (!holds_token(own) && !listeners.is_ours(own)) return;
    set.rest.pop_front();
    // Some phones keep their outbound proxy above the dialog's route set.
    if (!holds_token(own) && !set.rest.empty() && holds_token(sip::uri_of(set.rest[0]))) {
      own = sip::uri_of(set.rest[0]);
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
  if (!set.rest.empty() && sip::uri_of(set.rest[0]).user == own.user) set.rest.pop_front();
}

}  // namespace sos::proxy
