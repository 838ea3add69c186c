// The proxy core for requests that keep state (RFC 3261 16): it races attempts until one answers.
#pragma once

#include "dataplane/engine/failover/client_side.h"
#include "dataplane/engine/failover/server_side.h"

namespace sos::proxy {

class StatefulProxy {
 public:
  StatefulProxy(Context& context, const config::Tables& sizes);

  // True if the request belongs to a transaction, as its retransmission, CANCEL or ACK, and is dealt with.
  bool absorb(const Incoming& request);
  // These two return false, with nothing sent, if there is no room for a transaction.
  bool forward(const Incoming& request, const Forwarding& forwarding);
  bool answer(const Incoming& request, Marks marks, const Reply& reply);
  // Says nothing, also to its retransmissions, which so do not count as new requests while there is room.
  void ignore(const Incoming& request, Marks marks);
  // A request of our own in a dialog, other than INVITE. `rest` is all behind Via and Route. False if there
  // is no room.
  bool originate(std::string_view method, const Forwarding& forwarding, std::string_view rest, uint64_t call,
                 TimePoint now);
  // `referrals` is empty if the LoST server named nobody.
  void on_lost_answer(uint64_t key, std::string_view referrals, TimePoint now);

  // False if no transaction knows the response.
  bool on_response(const Relayed& relayed);
  // An ICMP error, or a connection that failed. Attempts on `flow` that have had no response end at once.
  void on_unreachable(const Flow& flow, TimePoint now);
  void on_timer(TimePoint now);
  TimePoint next_deadline() const { return table_.next_deadline(); }

  // The bearer for a call was refused (TS 24.229 5.2.10.4). `call` is the Call-ID's digest.
  enum class Denial : uint8_t { no_such_call, left_alone, redirected };
  Denial deny_resources(uint64_t call, TimePoint now);

  // Emergency requests that no member has answered yet, and that a stop now would lose.
  size_t racing_count();

  const TransactionTable& table() const { return table_; }

 private:
  Transaction* create(const Incoming& request, const Stamp& stamp);
  // Takes the draft, which has the request, and starts the first attempt. On failure the transaction is gone.
  bool start(Transaction& transaction, const Forwarding& forwarding, bool is_charged, TimePoint now);
  bool launch(Transaction& transaction, const Hop& hop, TimePoint now);
  void move_on(Transaction& transaction, TimePoint now, const std::optional<Flow>& through = std::nullopt);
  void restart_race(Transaction& transaction, TimePoint now);
  void cancel_attempts(Transaction& transaction, const Attempt* spared, TimePoint now);
  void give_up(Transaction& transaction, TimePoint now, const char* why = "no member took the call in time",
               bool by_policy = false);
  void fail(Transaction& transaction, const Reply& reply, TimePoint now);

  void on_cancel(Transaction& transaction, const Incoming& cancel);
  void on_provisional(Transaction& transaction, Attempt& attempt, const Relayed& relayed, bool first);
  void on_success(Transaction& transaction, Attempt& attempt, const Relayed& relayed);
  void on_failure(Transaction& transaction, Attempt& attempt, const Relayed& relayed);
  void on_unreachable(Transaction& transaction, Attempt& attempt, TimePoint now);
  void on_turn_over(Transaction& transaction, TimePoint now);
  // After an attempt is out: the next one, if it was this one's turn.
  void after_loss(Transaction& transaction, const Attempt& attempt, TimePoint now);
  void settle(Transaction& transaction, TimePoint now);

  // stateful_lookups.cpp. Those that return a flag say whether the request now waits for something.
  void start_lookup(Transaction& transaction, std::string_view service, std::string_view location,
                    TimePoint now);
  bool follow_lookup(Transaction& transaction, TimePoint now);
  bool follow_referrals(Transaction& transaction, TimePoint now);
  void end_lookup(Transaction& transaction, std::string_view referrals, TimePoint now);
  void on_lrf_response(Transaction& transaction, Attempt& attempt, const Incoming& response);

  Context& context_;
  TransactionTable table_;
  ClientSide client_;
  ServerSide server_;
  MessageBuffer fixed_routes_;
};

}  // namespace sos::proxy
