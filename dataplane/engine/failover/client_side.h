// The client transactions: what we send downstream for a transaction (RFC 3261 17.1).
#pragma once

#include "dataplane/engine/failover/transaction.h"
#include "dataplane/engine/proxy/local_node.h"

namespace sos::proxy {

class ClientSide {
 public:
  explicit ClientSide(Context& context) : context_(context) {}

  // Sends the request, over TCP if it is large and that is allowed. False if it is too large to send at all.
  bool launch(const Transaction& transaction, Attempt& attempt, TimePoint now, bool may_use_tcp = true);
  // Moves the attempt's state, and sends the ACK or the waiting CANCEL that the response calls for.
  void on_response(const Transaction& transaction, Attempt& attempt, const sip::Message& response,
                   TimePoint now);
  void on_timer(const Transaction& transaction, Attempt& attempt, TimePoint now);
  // Takes the attempt out of the race, and cancels it as soon as that is allowed.
  void cancel(const Transaction& transaction, Attempt& attempt, TimePoint now);

 private:
  void write_request(const Transaction& transaction, const Attempt& attempt);
  void send_cancel(const Transaction& transaction, Attempt& attempt, TimePoint now);
  // A CANCEL, or with `failure` the ACK for it.
  void write_follow_up(const Transaction& transaction, const Attempt& attempt, const sip::Message* failure);
  bool send(const Transaction& transaction, const Attempt& attempt);

  Context& context_;
  sip::Message request_;
};

}  // namespace sos::proxy
