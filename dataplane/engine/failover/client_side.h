// Writes and sends what the attempts' client transactions ask for: the request, its CANCEL, and the ACK of a
// failure.
#pragma once

#include "dataplane/engine/failover/transaction_user.h"
#include "dataplane/engine/proxy/sender.h"

namespace sos::failover {

// What the transaction's source of targets says about the attempt; nothing if the request has no route.
TargetSource::Addressing addressing_of(const Transaction& transaction, const Attempt& attempt);

proxy::ClientTransaction new_client_transaction(const Transaction& transaction);

class ClientSide {
 public:
  ClientSide(const proxy::LocalNode& node, proxy::Sender& sender, Counters& counters)
      : node_(node), sender_(sender), counters_(counters) {}

  // Sends the request of a new attempt. Returns false if it is too large to be sent at all.
  bool start(const Transaction& transaction, Attempt& attempt, TimePoint now);
  // Sends the request anew on the target's own flow: when that has changed, or when a connection that the
  // request took only because it is large has failed or is silent.
  bool restart(const Transaction& transaction, Attempt& attempt, TimePoint now);
  void on_response(const Transaction& transaction, Attempt& attempt, const sip::Message& response,
                   TimePoint now);
  // For a failure that concerns only our repeat of the INVITE. It gets its ACK, and the attempt goes on.
  void on_repeat_refused(const Transaction& transaction, Attempt& attempt, const sip::Message& failure,
                         TimePoint now);
  void on_timer(const Transaction& transaction, Attempt& attempt, TimePoint now);
  // After a restart. It sends the request or its CANCEL again, which the next hop takes for a retransmission.
  void resume(const Transaction& transaction, Attempt& attempt, TimePoint now);
  // True if a ringing attempt's member may have been away since it last responded, and is back.
  static bool needs_reminder(const Attempt& attempt);
  // Repeats its INVITE. A member that has restarted takes that as a new call, and any other as a
  // retransmission.
  void remind(const Transaction& transaction, Attempt& attempt);
  // Sends CANCEL as soon as that is allowed.
  void cancel(const Transaction& transaction, Attempt& attempt, TimePoint now);

 private:
  void transmit(const Transaction& transaction, const Attempt& attempt, proxy::ClientTransaction::Send what);
  bool send_first_copy(const Transaction& transaction, Attempt& attempt, TimePoint now);
  void send_first_cancel(const Transaction& transaction, Attempt& attempt, TimePoint now);
  void acknowledge(const Transaction& transaction, const Attempt& attempt, const sip::Message& failure);
  // Returns false if it had to leave out the body part that the target was to get.
  bool write_request(const Transaction& transaction, const Attempt& attempt);
  void write_request(const Transaction& transaction, const Attempt& attempt,
                     const TargetSource::Addressing& addressing);
  // Writes the ACK for `failure`, or a CANCEL if that is null.
  void write_ack_or_cancel(const Transaction& transaction, const Attempt& attempt,
                           const sip::Message* failure);
  bool send(const Transaction& transaction, const Attempt& attempt);

  const proxy::LocalNode& node_;
  proxy::Sender& sender_;
  Counters& counters_;
  sip::Message request_;    // the stored request, parsed when one of its headers is needed
  sip::MessageBuffer out_;  // what was written last
};

}  // namespace sos::failover
