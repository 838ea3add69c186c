// What the engine asks of a role: the P-CSCF or the E-CSCF.
#pragma once

#include "dataplane/engine/failover/transaction_user.h"
#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/proxy/local_node.h"
#include "dataplane/engine/role/decision.h"
#include "dataplane/engine/role/dialog_routes.h"

namespace sos::role {

class Role : public failover::TransactionUser {
 public:
  // Changes nothing but `decision`, since the engine may yet refuse the request.
  virtual void decide(const proxy::Incoming& request, const proxy::RouteSet& routes,
                      Decision& decision) const = 0;
  // The decision stands, and is about to be carried out. Here the role updates its tables.
  virtual void commit(const proxy::Incoming& request, Decision& decision) = 0;
  // For a response with our token, before it is passed on. Texts that the edits need go into `scratch`.
  virtual void on_response(const proxy::Incoming& response, const proxy::BranchToken& token,
                           proxy::Edits& edits, Scratch& scratch) = 0;

  // A config push can change the running role. So the engine calls the rest on both, whichever is running.
  virtual void on_timer(TimePoint now) = 0;
  virtual TimePoint next_deadline() const = 0;
  // Ignores the kinds of state that belong to the other role. `started` is when this process started.
  virtual void restore(const output::SavedState& state, TimePoint started) = 0;
  // Saves again what is in the slots [begin, end) of each table. Returns whether a table has more slots.
  virtual bool save_again(size_t begin, size_t end) = 0;
  // Has the kernel provide the tables' memory now, so that no worker waits for it later. Any thread may call
  // it.
  virtual void prefault_memory() const = 0;
};

// Steps that both roles take.

// Answers an OPTIONS request to the router: 200 while it can route, and 503 while it has no config or drains.
void answer_ping(const proxy::LocalNode& node, Decision& decision);
void refuse_forgery(Decision& decision);

// A method that we do not know may make a dialog.
inline bool may_make_dialog(std::string_view method) {
  return method != "MESSAGE" && method != "OPTIONS" && method != "PUBLISH";
}
// Whether requests with this method refresh a dialog's remote target and its session timer.
inline bool is_refresh(std::string_view method) { return method == "INVITE" || method == "UPDATE"; }
// After such a failure of its BYE a dialog goes on (RFC 3261 15.1.1).
inline bool refuses_bye(uint16_t status) { return status >= 300 && status != 481 && status != 408; }
// A tel URI, or a SIP URI with user=phone.
bool is_number(std::string_view uri);
bool has_event(const sip::Message& request, std::string_view package);
// For a message that leaves for a PSAP or another network (TS 24.229 7.6.1).
void remove_3gpp_body(const sip::Message& message, proxy::Edits& edits);
// The flow on which to send requests to the sender of `request`, if it has no Record-Route.
Flow way_back(const proxy::Incoming& request, const routing::Listeners& listeners);

// A user agent behind a NAT writes the same address into its Via and its Contact, and sends from another.
bool is_behind_nat(const proxy::Incoming& request, std::string_view contact);
// The next hop toward the sender of a request that makes a dialog. `route` is from read_route_to_sender.
Flow hop_to_sender(const proxy::Incoming& request, const DialogRoute& route, const proxy::LocalNode& node,
                   routing::NameKey& unknown);

// Role::save_again for one table.
template <class Table>
bool save_slots_again(Table& table, size_t begin, size_t end) {
  for (size_t slot = begin; slot < std::min(end, table.capacity()); ++slot) table.save_again(slot);
  return end < table.capacity();
}

constexpr sip::HeaderSet charging_headers{sip::HeaderId::p_charging_vector,
                                          sip::HeaderId::p_charging_function_addresses};

}  // namespace sos::role
