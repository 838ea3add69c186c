// What a role has decided to do with a request, as plain values. The writer turns them into bytes.
#pragma once

#include "dataplane/engine/output/outcome.h"
#include "dataplane/engine/proxy/route_set.h"
#include "dataplane/engine/routing/pool.h"

namespace sos::proxy {

// Changes to a message. All else is copied byte for byte.
struct Edits {
  struct Added {
    sip::HeaderId id = sip::HeaderId::other;
    std::string_view value;
    bool brackets = false;
  };

  sip::HeaderSet drop;
  sip::HeaderSet filter;  // these lose each value, or each authentication parameter, that is `unwanted`
  bool (*unwanted)(sip::HeaderId id, std::string_view value) = nullptr;
  std::string_view authorization_end;  // one more parameter for each Authorization that is filtered
  text::BoundedList<Added, 10> add;
  text::BoundedList<std::string_view, 4> body_cuts;  // parts of the body to leave out, in order
};

// The headers that we put on each copy of a request.
struct Stamp {
  Marks marks;
  bool record_route = false;
  bool path = false;
  bool charging_vector = false;
  Located located;  // only an E-CSCF seeks that
  Flow dialog_hop;  // for Record-Route, unless the sender is a phone: where the receiver's requests are to go
  std::string_view orig_ioi;  // only on the way to Forwarding::hop; it must outlive the request
};

// With `hop` alone the request goes there. With `route` alone it goes to one member after another. With both,
// the first attempt passes through `hop` on its way to the member.
struct Forwarding {
  std::string_view request_uri;
  Edits edits;
  Stamp stamp;
  std::optional<Flow> hop;
  RouteValues hop_routes;  // replace the request's Route headers on the way to `hop`
  uint16_t reconnect_port = 0;
  const routing::Route* route = nullptr;
  // Its CANCEL, which lacks most headers, would be judged differently, and so must find a transaction.
  bool needs_state = false;

  std::string_view inner_headers;      // whole lines, for every hop but a PSAP
  std::string_view service, location;  // what a LoST server is asked about
};

// A response of our own.
struct Reply {
  uint16_t status = 0;
  std::string_view phrase;
  std::string_view headers;  // whole lines
  std::string_view body;
};

}  // namespace sos::proxy
