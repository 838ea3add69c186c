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
  // Sends a final response of our own, built from the stored request.
  void respond(Transaction& transaction, const proxy::Reply& reply, TimePoint now);
  // The same for a request that was never forwarded, and so is not stored.
  void respond(Transaction& transaction, const proxy::Incoming& request, const proxy::Reply& reply);
  // What the role responds when nobody takes the stored request. Its views hold until the next call.
  proxy::Reply last_resort(const Transaction& transaction);

  void on_retransmission(Transaction& transaction, const proxy::Incoming& request);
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
