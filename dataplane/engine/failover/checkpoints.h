// Writes an emergency or test request's transaction into the PendingStore after each event, and reads it back
// after a restart. Pointers into the snapshot are stored as names and ids.
#pragma once

#include <span>

#include "dataplane/base/counters.h"
#include "dataplane/engine/failover/transaction_user.h"
#include "dataplane/engine/proxy/local_node.h"

namespace sos::failover {

class Checkpoints {
 public:
  Checkpoints(const proxy::LocalNode& node, Counters& counters, TransactionTable& table, PendingStore& store)
      : node_(node), counters_(counters), table_(table), store_(store) {}

  // Call after each event: it frees what the transaction no longer needs, saves it, and sets its timer.
  void after_event(Transaction& transaction, TimePoint now);
  // Does nothing unless Checkpoint::wanted is set. It frees the slot once nothing is left that a restart
  // could lose. If there is no room, that is counted, and the request goes on without this protection.
  void save(Transaction& transaction, TimePoint now);

  // Call before an event. If the process dies before the next save(), the request may be the cause.
  void mark_busy(const Transaction& transaction) {
    const Checkpoint& checkpoint = transaction.checkpoint;
    if (checkpoint.restarts.all != 0 && checkpoint.slot != Checkpoint::no_slot)
      store_.set_restarts(checkpoint.slot, {checkpoint.restarts.all, checkpoint.restarts.suspicious + 1});
  }

  struct Loaded {
    Transaction* transaction = nullptr;  // null if it could not be read, or there is no room for it
    TimePoint saved_at;
  };
  // The new transaction has no timer yet. A pending one has no route if the snapshot has none for it.
  Loaded load(const EarlierStore::Parts& parts, std::span<TransactionUser* const> users);

 private:
  bool write(Transaction& transaction, TimePoint now);
  bool write_request(Transaction& transaction);
  void drop(Transaction& transaction);
  bool read_progress(Transaction& transaction, std::string_view bytes, TimePoint& saved_at);
  bool read_attempt(Transaction& transaction, tables::Unpacker& unpacker);

  const proxy::LocalNode& node_;
  Counters& counters_;
  TransactionTable& table_;
  PendingStore& store_;
  tables::Packer packer_;
};

}  // namespace sos::failover
