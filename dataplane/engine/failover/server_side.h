// Writes and sends the responses of a request's server transaction.
#pragma once

#include "dataplane/engine/failover/transaction_user.h"
#include "dataplane/engine/proxy/sender.h"

namespace sos::failover {

// A response from downstream, and how the role wants it passed on.
struct Relayed {
  const proxy::Incoming& response;
  const proxy::BranchToken& token;
  const std::optional<sip::Via>& next_via;  // absent if the response has no Via but ours
  const proxy::Edits& edits;

  uint16_t status() const { return response.message.status(); }
};

// A request that we made ourselves has nobody to respond to, so nothing is sent for it.
class ServerSide {
 public:
  ServerSide(const proxy::LocalNode& node, proxy::Sender& sender, Counters& counters, TransactionTable& table)
      : node_(node), sender_(sender), counters_(counters), table_(table) {}

  void relay(Transaction& transaction, const Relayed& relayed);
  // For each 2xx after the first. It is neither kept nor repeated.
  void relay_further_answer(const Transaction& transaction, const Relayed& relayed);
  // The response as it would be relayed. The view holds until the next call.
  std::string_view write_relayed(const Transaction& transaction, const Relayed& relayed);
  void send_held_response(Transaction& transaction, TimePoint now);
  // Sends the 100 that was withheld.
  void send_trying(Transaction& transaction, TimePoint now);
  // Sends a final response of our own, built from the stored request.
  void respond(Transaction& transaction, const proxy::Reply& reply, TimePoint now);
  // The same for a request that was never forwarded, and so is not stored.
  void respond(Transaction& transaction, const proxy::Incoming& request, const proxy::Reply& reply);
  // What the role responds when nobody takes the stored request. Its views hold until the next call.
  proxy::Reply last_resort(const Transaction& transaction);

  // After a restart, or on a new flow. A final response is repeated from then on, until it is acknowledged.
  void resend_last_response(Transaction& transaction, TimePoint now);
  void forget_response(Transaction& transaction);
  // True if a CANCEL or an ACK is meant for the stored INVITE, although it does not match as RFC 3261 says.
  bool is_meant_for(const Transaction& transaction, const proxy::Incoming& request);

  void on_retransmission(Transaction& transaction, const proxy::Incoming& request, bool has_moved);
  void on_timer(Transaction& transaction, TimePoint now);

 private:
  // Parses the stored request into request_, and returns its top Via.
  sip::Via parse_stored(const Transaction& transaction);
  void send(Transaction& transaction, uint16_t status, TimePoint now);
  void resend(const Transaction& transaction);

  const proxy::LocalNode& node_;
  proxy::Sender& sender_;
  Counters& counters_;
  TransactionTable& table_;
  sip::Message request_;
  sip::MessageBuffer out_;  // what was written last
};

}  // namespace sos::failover
