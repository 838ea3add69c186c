// Runs the race between the attempts of one request (RFC 3261 16.7): it starts them, waits for them, and
// decides which response the caller gets. race_table.h says which of the functions below each event leads to.
#pragma once

#include "dataplane/engine/failover/blame.h"
#include "dataplane/engine/failover/client_side.h"
#include "dataplane/engine/failover/server_side.h"

namespace sos::failover {

class Race {
 public:
  // An event, with whatever belongs to it.
  struct Input {
    RaceEvent event;
    TimePoint now;
    Attempt* attempt = nullptr;        // for an event from one attempt or from a redirect server
    const Relayed* relayed = nullptr;  // if that event is a response
    std::string_view referrals;        // for lookup_result
  };

  Race(const proxy::LocalNode& node, output::Sink& sink, Counters& counters, TransactionTable& table,
       ClientSide& client, ServerSide& server, Blame& blame)
      : node_(node),
        sink_(sink),
        counters_(counters),
        table_(table),
        client_(client),
        server_(server),
        blame_(blame) {}

  // For a transaction whose request has just been stored.
  void start(Transaction& transaction, const Forwarding& forwarding, TimePoint now);
  // For a transaction that Checkpoints::load has filled. If `is_hopeless`, a pending request is given up.
  void resume(Transaction& transaction, bool is_hopeless, TimePoint now);
  void handle(Transaction& transaction, const Input& input);

 private:
  // The actions.
  void relay_progress(Transaction& transaction, const Relayed& relayed);
  void relay_failure(Transaction& transaction, const Relayed& relayed);
  void report_timeout(Transaction& transaction, TimePoint now);
  void report_transport_error(Transaction& transaction, const Attempt& attempt, TimePoint now);
  void follow_redirect(Transaction& transaction, const Attempt& attempt, const Relayed& relayed);
  void follow_lookup_result(Transaction& transaction, std::string_view referrals, TimePoint now);
  void replace_failed_attempt(Transaction& transaction, const Attempt& attempt, TimePoint now);
  void replace_slow_attempt(Transaction& transaction, TimePoint now);
  void reconsider_wait(Transaction& transaction, TimePoint now);
  void ring(Transaction& transaction, Attempt& attempt, const Relayed& relayed);
  void resume_ringing(Transaction& transaction, Attempt& attempt, TimePoint now);
  void check_ringing(Transaction& transaction, TimePoint now);
  static void limit_ringing(Transaction& transaction, TimePoint now);
  void answer(Transaction& transaction, const Attempt& attempt, const Relayed& relayed);
  void relay_late_answer(Transaction& transaction, const Attempt& attempt, const Relayed& relayed);
  void stop_awaiting_ack(Transaction& transaction, bool confirmed);
  void await_first_copy(Transaction& transaction, const Attempt& attempt, TimePoint now);
  void hold_failure(Transaction& transaction, const Attempt& attempt, const Relayed& relayed);
  void end_search(Transaction& transaction, TimePoint now, const char* why);
  void cancel_attempts(Transaction& transaction, TimePoint now);
  void finish_cancelling(Transaction& transaction, const Relayed& relayed);
  void terminate(Transaction& transaction, TimePoint now);

  // The search.
  void enter_ringing(Transaction& transaction, Attempt& attempt, TimePoint now);
  void count_if_rang_long(const Transaction& transaction, TimePoint now);
  static void begin_search(Transaction& transaction, TimePoint now);
  void use_latest_config(Transaction& transaction);
  void try_next(Transaction& transaction, TimePoint now);
  void follow(Transaction& transaction, TargetSource::Next next, TimePoint now);
  bool start_attempt(Transaction& transaction, const Target& target, TimePoint now);
  void cancel_all_but(Transaction& transaction, const Attempt* spared, TimePoint now);

  // The ways in which a race ends. Each cancels the attempts that are left.
  void end_by_relaying(Transaction& transaction, const Relayed& relayed);
  void end_by_responding(Transaction& transaction, const proxy::Reply& reply, TimePoint now,
                         const char* why = "", bool by_policy = false);
  // Responds with the role's last resort. `why` is a literal, for the call record.
  void give_up(Transaction& transaction, TimePoint now, const char* why, bool by_policy = false);
  void end_with_held_failure(Transaction& transaction, TimePoint now);
  void end_in_silence(Transaction& transaction, TimePoint now);
  // Records the outcome, and enters the final state. `status` is 0 if the caller gets no response.
  void conclude(Transaction& transaction, uint16_t status, TimePoint now, const char* why = "",
                bool by_policy = false);

  const proxy::LocalNode& node_;
  output::Sink& sink_;
  Counters& counters_;
  TransactionTable& table_;
  ClientSide& client_;
  ServerSide& server_;
  Blame& blame_;
};

}  // namespace sos::failover
