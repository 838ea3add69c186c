// A request's Route headers, with our own entries taken off (RFC 3261 16.4).
#pragma once

#include "dataplane/engine/proxy/incoming.h"
#include "parsers/text/bounded_list.h"

namespace sos::proxy {

using RouteValues = text::BoundedList<std::string_view, 24>;

struct RouteSet {
  std::string_view request_uri;     // the real one, if a strict router had put our URI in its place
  RouteValues rest;                 // what lies beyond us
  std::optional<RouteToken> token;  // ours, and valid
  bool forged = false;              // it claims to be ours, and is not
  bool from_callee = false;         // in an E-CSCF's dialog
  bool too_long = false;
};

void read_route_set(const Incoming& request, const routing::Listeners& listeners, const Tokens& tokens,
                    bool ecscf, RouteSet& set);

}  // namespace sos::proxy
