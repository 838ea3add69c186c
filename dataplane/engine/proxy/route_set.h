// A request's Route headers, with our own entries taken off (RFC 3261 16.4).
#pragma once

#include "dataplane/engine/proxy/incoming.h"
#include "dataplane/engine/routing/listeners.h"
#include "parsers/text/bounded_list.h"

namespace sos::proxy {

using RouteValues = text::BoundedList<std::string_view, 24>;

struct RouteSet {
  std::string_view request_uri;     // the real one, if a strict router had put our URI in its place
  RouteValues rest;                 // the Route values behind ours
  std::optional<RouteToken> token;  // from our own Route, if its MAC is valid
  std::string_view own_parameters;  // the URI parameters of the Route that held the token
  bool forged = false;              // a Route holds what looks like our token, but is not valid
  bool too_long = false;            // `rest` could not hold all values
};

// `set` must be new.
void read_route_set(const Incoming& request, const routing::Listeners& listeners, const Tokens& tokens,
                    RouteSet& set);

}  // namespace sos::proxy
