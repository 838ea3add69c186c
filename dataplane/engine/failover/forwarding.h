// How a role wants a request forwarded, as plain values.
#pragma once

#include <optional>

#include "dataplane/engine/output/outcome.h"
#include "dataplane/engine/proxy/edits.h"
#include "dataplane/engine/proxy/route_set.h"
#include "dataplane/engine/routing/pool.h"
#include "parsers/sip/message.h"

namespace sos::failover {

// A request with one fixed next hop is attempt 0. But a BYE that has a transaction gets this number, so that
// any worker can tell from a response's branch whether the transaction's owner must see it.
constexpr uint8_t stateful_bye_attempt = 1;

// Whether an emergency REGISTER tries the next member after this status (TS 24.229 5.2.2.1).
inline bool fails_registration_over(uint16_t status) {
  return status / 100 == 3 || status == 408 || status == 480 || status / 100 == 5;
}

// What the role needs to know whenever it writes its own headers into a copy of the request.
struct OwnHeaders {
  proxy::Marks marks;
  bool record_route = false;
  bool path = false;
  bool emergency_path = false;  // every Contact that the REGISTER adds has `sos`
  bool reg_event = false;       // see RouteToken::is_reg_event
  uint64_t route_seal = 0;      // for Record-Route toward a phone
  output::Located located;      // for the call record
  Flow dialog_hop;  // for Record-Route, unless the sender is a phone: where the receiver's requests are to go

  // A storm of emergency REGISTERs must not take the room that calls need.
  bool has_emergency_share() const { return marks.emergency && !path; }
};

// With `hop` alone the request goes there. With `route` alone it goes to one target after another. With both,
// the first attempt passes through `hop` on its way to the first target.
struct Forwarding {
  std::string_view request_uri;
  proxy::Edits edits;
  OwnHeaders own;
  std::string_view role_text;  // is kept with the request, and given back to TransactionUser::write_headers

  std::optional<Flow> hop;
  proxy::RouteValues hop_routes;  // replace the request's Route headers on the way to `hop`
  uint16_t reconnect_port = 0;    // see output::Outgoing
  const routing::Route* route = nullptr;
  std::string_view service, location;  // what a lookup asks about

  // Asks for a transaction where there would be none. Without it the CANCEL, which lacks most of the INVITE's
  // headers, would be routed differently.
  bool needs_state = false;
  // The responses would reach another worker, which could not find the transaction.
  bool forbids_state = false;
  bool record_body = false;  // the call record needs the body as well as the headers

  // How much of the end of the edited request its call record leaves out.
  size_t unrecorded_size(const sip::Message& request) const {
    return record_body || !edits.body_cuts.empty() ? 0 : request.body().size();
  }
};

// What is the same in every copy of one request.
struct Origin {
  Flow source;
  Flow reply_to;
  uint64_t transaction = 0;
  uint64_t call = 0;
  OwnHeaders own;
};

// Where one copy goes.
struct Target {
  Flow flow;                     // to the next hop
  uint8_t attempt = 0;           // its number among the request's attempts
  bool preloaded = false;        // it goes to Forwarding::hop, with the routes given for that
  bool external = false;         // the next hop is outside our network
  bool redirect_server = false;  // it is expected to answer with a 3xx that names other targets
  uint8_t referral = 0;          // which of a lookup's results it follows, counted from 1
  const routing::Member* ibcf = nullptr;
  const routing::Member* member = nullptr;
};

}  // namespace sos::failover
