// The way in for all that concerns a request with a transaction (RFC 3261 16). It finds the transaction that
// a message, an error or a timer belongs to, tells its client or server transaction, and gives the Race an
// event.
#pragma once

#include "dataplane/engine/failover/checkpoints.h"
#include "dataplane/engine/failover/race.h"
#include "dataplane/engine/failover/succession.h"

namespace sos::failover {

class StatefulProxy {
 public:
  StatefulProxy(const proxy::LocalNode& node, proxy::Sender& sender, output::Sink& sink, Counters& counters,
                const config::Tables& sizes, std::span<char> pending_memory, uint32_t key_fingerprint);

  // These three return false, with nothing sent, if there is no room for a transaction.
  bool forward(const proxy::Incoming& request, const Forwarding& forwarding, TransactionUser& user);
  bool respond(const proxy::Incoming& request, proxy::Marks marks, const proxy::Reply& reply,
               TransactionUser& user);
  // Sends a request of our own in a dialog, other than INVITE, that concerns `call`. `rest` is all that
  // follows Via and Route. `affinity` is that of this worker's state for the call.
  bool originate(std::string_view method, const Forwarding& forwarding, std::string_view rest, uint64_t call,
                 uint64_t affinity, TransactionUser& user, TimePoint now);
  // Sends no response, but keeps a transaction so that retransmissions do not count as new requests.
  void ignore(const proxy::Incoming& request, proxy::Marks marks, TransactionUser& user);

  // Deals with a retransmission, a CANCEL or the ACK of a failure. Returns false if the request belongs to no
  // transaction.
  bool absorb(const proxy::Incoming& request);
  // Returns false if the response is to be relayed without state, since no transaction knows it.
  bool on_response(const Relayed& relayed);
  // The attempt ends as by a transport error. It gets no ACK, so a member that has answered hangs up by
  // itself (RFC 3261 13.3.1.4). Returns false if there is no such transaction.
  bool on_unusable_response(const output::FailedAttempt& failed, TimePoint now);

  // For each request in a dialog that is passed on, and for a 2xx to a BYE. It ends the repeats of the call's
  // 2xx if it shows that the caller has that. Unless a token or its side vouches for the message, it counts
  // only from the caller's address.
  void on_dialog_message(const proxy::Incoming& message, bool from_callee, bool is_verified);
  // For a request or a 2xx from the core in an emergency call's dialog. While the call rings, it is a sign of
  // life from the member.
  void on_callee_heard(const proxy::Incoming& message);
  // The caller can no longer be reached on `from`. The call's responses take `to`, and the last is sent
  // again. So is a request to the caller that has had no response. The transaction with the key `invite`
  // follows even if it had stayed on a flow before `from`.
  void follow_caller(uint64_t call, const Flow& from, const Flow& to, TimePoint now,
                     std::optional<uint64_t> invite = std::nullopt);
  // True if the INVITE with this key has had its 2xx, but the caller may still be in the early dialog.
  bool may_have_missed_answer(uint64_t key) const;
  // Where the attempt with this branch was sent; nothing if it has been freed.
  std::optional<Flow> hop_of(const proxy::BranchToken& branch) const;
  // What TransactionUser::save_pending would write for this call has changed.
  void on_role_changed(uint64_t call, TimePoint now);
  // `key` is the transaction's. `referrals` is empty if the lookup named nobody.
  void on_lookup_result(uint64_t key, std::string_view referrals, TimePoint now);
  // An ICMP error, or a connection that failed. Attempts on `flow` that have had no response end at once.
  void on_unreachable(const Flow& flow, TimePoint now);
  void on_timer(TimePoint now);
  TimePoint next_deadline() const { return table_.next_deadline(); }

  // The bearer for a call was refused (TS 24.229 5.2.10.4). `call` is the Call-ID's digest.
  enum class Denial : uint8_t { no_such_call, left_alone, redirected };
  Denial deny_resources(uint64_t call, TimePoint now);
  // The same for one transaction. A phone that knows its call for an emergency is left to decide for itself,
  // unless the network `demands` the end.
  Denial deny_transaction(uint64_t key, bool demands, TimePoint now);

  Succession& succession() { return succession_; }
  void prefault_memory() const {
    table_.prefault_memory();
    pending_.prefault_memory();
  }
  const PendingStore& pending() const { return pending_; }

  const TransactionTable& table() const { return table_; }

 private:
  Transaction* create(const proxy::Incoming& request, const OwnHeaders& own, TransactionUser& user);
  // Stores request_ and starts the race. If there is no room, it destroys the transaction and returns false.
  bool start(Transaction& transaction, const Forwarding& forwarding, bool from_phone, TimePoint now);
  bool redirect_request(Transaction& transaction, const Flow& from, const Flow& to, TimePoint now);
  Transaction* find_despite_mismatch(const proxy::Incoming& request);
  void on_response(Transaction& transaction, Attempt& attempt, const Relayed& relayed);
  void on_transport_error(Transaction& transaction, Attempt& attempt, TimePoint now);
  // Call before each message that belongs to the transaction.
  void wake(Transaction& transaction, TimePoint now);

  const proxy::LocalNode& node_;
  proxy::Sender& sender_;
  PendingStore pending_;
  TransactionTable table_;
  Checkpoints checkpoints_;
  ClientSide client_;
  ServerSide server_;
  Blame blame_;
  Race race_;
  Succession succession_;
  sip::MessageBuffer request_, routes_;  // a new request, on its way into the table
};

}  // namespace sos::failover
