// The server transaction: what we send back to a request's sender (RFC 3261 17.2, RFC 6026).
#pragma once

#include "dataplane/engine/failover/transaction_table.h"
#include "dataplane/engine/proxy/local_node.h"

namespace sos::proxy {

// A response from downstream, and how the role wants it passed on.
struct Relayed {
  const Incoming& response;
  const BranchToken& token;
  const std::optional<sip::Via>& next_via;  // absent if the far end answered with our Via alone
  const Edits& edits;
};

class ServerSide {
 public:
  ServerSide(Context& context, TransactionTable& table) : context_(context), table_(table) {}

  void relay(Transaction& transaction, const Relayed& relayed);
  // A final response of our own, built from the stored request.
  void answer(Transaction& transaction, const Reply& reply, TimePoint now);
  // The same for a request that was never forwarded. The caller records it.
  void answer(Transaction& transaction, const Incoming& request, const Reply& reply);
  // The role's last resort: a 380, or an E-CSCF's 480.
  // `why` is a literal, for the record.
  void give_up(Transaction& transaction, const char* why, bool by_policy, TimePoint now);
  // A request other than INVITE that timed out gets no response (RFC 4320).
  static void end_in_silence(Transaction& transaction);

  void on_retransmission(Transaction& transaction, const Incoming& request);
  void on_timer(Transaction& transaction, TimePoint now);

 private:
  void send_draft(Transaction& transaction, uint16_t status, TimePoint now);
  // Call before the final response is noted in the transaction.
  void record(const Transaction& transaction, uint16_t status, TimePoint now, const char* why = "",
              bool by_policy = false);
  void write_own(const Transaction& transaction, const sip::Via& via, const Reply& reply);
  sip::Via parse_stored(const Transaction& transaction);

  Context& context_;
  TransactionTable& table_;

  sip::Message request_;
};

}  // namespace sos::proxy
