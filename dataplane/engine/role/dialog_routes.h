// A dialog's route set and remote target (RFC 3261 12, 16.6), and the seal that keeps a caller to them.
//
// The Record-Route that faces a phone, or an E-CSCF's caller, has the URI parameter `rs`. It is a MAC over
// the hosts that lie behind us in the route set, or over the remote target's if there are none. For a
// caller's own request those are known only from the response. So the request carries its transaction's
// number in `rs`, and we put the seal in its place on the way back (16.7 step 8).
#pragma once

#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/proxy/local_node.h"
#include "dataplane/engine/role/decision.h"

namespace sos::role {

// Where the requests of a dialog go after us.
struct DialogRoute {
  proxy::RouteValues routes;
  std::string_view target;  // a URI; empty if the far end has given none
};

// The URI that a request goes to next: the first of `routes`, else `target`. It is empty if it cannot be
// read.
sip::Uri next_uri(const proxy::RouteValues& routes, std::string_view target);
// The same for the value of a Route header.
sip::Uri next_uri(std::string_view routes, std::string_view target);
// Appends the values of a Route header.
void add_routes(std::string_view header_value, proxy::RouteValues& routes);

// The URI in the message's Contact, if it can serve as a Request-URI; else empty.
std::string_view remote_target_of(const sip::Message& message);

// The way back to the sender of a request that makes a dialog.
void read_route_to_sender(const sip::Message& request, DialogRoute& route);

// The URI parameters for our Record-Route that faces the caller.
using SealedParameters = text::Buffer<24>;
SealedParameters sealed_parameters(uint64_t seal_or_transaction);

uint64_t seal_of(const proxy::Tokens& tokens, uint64_t call, bool emergency, const proxy::RouteValues& routes,
                 std::string_view target);
// `own_parameters` are those of our own URI.
bool has_seal(const proxy::Tokens& tokens, uint64_t call, bool emergency, const proxy::RouteValues& routes,
              std::string_view target, std::string_view own_parameters);

// For a response from 101 to 299 on its way to the caller. It reads the way to the callee into `route`, and
// seals that. It also has DNS asked about the next hop, so that its address is known when the caller's ACK
// comes. Returns false if the response lacks our Record-Route; `route` then has only the target.
bool seal_response(const proxy::Incoming& response, const proxy::BranchToken& token,
                   const proxy::LocalNode& node, output::Sink& sink, DialogRoute& route, proxy::Edits& edits,
                   Scratch& scratch);

// Sends the request to the first of Forwarding::hop_routes, else to its Request-URI. `usual` is the hop that
// the dialog was set up through.
void follow_route_set(const Flow& usual, const proxy::LocalNode& node, Decision& decision);

// For a caller's request in a dialog that we have saved nothing of. Routes without our seal are removed, and
// the request then goes to the hop in its token.
void follow_sealed_route_set(const proxy::Incoming& request, const proxy::RouteSet& routes,
                             const proxy::RouteToken& token, const proxy::LocalNode& node,
                             Decision& decision);

// What we have saved of the way to a dialog's far end.
struct SavedRoute {
  std::string_view routes;  // as a header's value
  std::string_view target;  // empty if the far end has given none
  // A request that refreshes the remote target may yet be refused (RFC 6141 4). So a caller may go on using
  // the target before.
  std::string_view target_before;
};
// For a caller's request in a dialog that we have saved. The route set and the target take the place of what
// the caller wrote. They are copied, since committing the decision may replace them.
void use_saved_route(const SavedRoute& saved, Decision& decision);

// Whether `uri` names the address and port that a message came from.
bool names_sender(const sip::Uri& uri, const proxy::Incoming& message);

// Sees that an ACK or a PRACK does not arrive, from its response being repeated. The far end may have given
// an address that we cannot reach, as from behind a NAT, while the member that took the INVITE can.
class AckWatch {
 public:
  // For any request of the caller.
  void on_request(const proxy::Incoming& request);
  // For a response from 101 to 299 to the INVITE. Returns true if the dialog's requests should try the other
  // of the two ways.
  bool on_response(const sip::Message& response);

 private:
  uint32_t awaited_ = 0;  // a digest of the reliable provisional response; 0 for the 2xx
  bool has_passed_ = false;
  uint8_t lost_ = 0;
};

// Joins the values into that of one header.
std::string_view joined(const proxy::RouteValues& routes, Scratch& scratch);

}  // namespace sos::role
