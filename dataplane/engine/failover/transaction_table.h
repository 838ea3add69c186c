// Holds one worker's transactions in memory that is allocated at the start.
//
// A transaction with a timer running is active. One without lingers for 64*T1 to absorb retransmissions, and
// is the first to go when room is short. Next goes one that only waits for the ACK of its 2xx. Ordinary
// traffic may take half of each resource; the rest is kept for emergency requests. Once the active ones fill
// half of the table, no phone gets more than its share.
#pragma once

#include "dataplane/base/counters.h"
#include "dataplane/base/tables/fair_shares.h"
#include "dataplane/base/tables/slab.h"
#include "dataplane/base/tables/text_arena.h"
#include "dataplane/engine/failover/pending_store.h"
#include "dataplane/engine/failover/transaction.h"

namespace sos::failover {

class TransactionTable {
 public:
  TransactionTable(const config::Tables& sizes, size_t worker, uint64_t seed, PendingStore& pending,
                   Counters& counters);

  // Counts a new transaction with a request of `size` against its phone's share, until it is answered or
  // lingers. Returns false if the phone has used up its share.
  bool charge(Transaction& transaction, size_t size);
  // These four return null or false when there is no room.
  Transaction* create(const Origin& origin);
  bool reserve_attempt(const Transaction& transaction);  // so that the next add_attempt cannot fail
  Attempt* add_attempt(Transaction& transaction);
  // Replaces `slot`, one of the transaction's views, with a copy of `text`.
  bool store(Transaction& transaction, std::string_view& slot, std::string_view text);

  Transaction* find(uint64_t key) const { return by_key_.find(key); }
  // The keys of a call's emergency and test transactions, until their final response is acknowledged.
  using Keys = text::BoundedList<uint64_t, 16>;
  Keys of_call(uint64_t call) const;
  void prefetch(uint64_t key) const { by_key_.prefetch(key); }
  // Starts loading the rest of what create() and charge() need for a new call.
  void prefetch_for_call(uint64_t call, const inet::Address& source) const {
    by_call_.prefetch(inet::mix(call ^ seed_));
    shares_.prefetch(shares_.source_of(source));
  }
  // Call after each event, to set the transaction's timer or to let it linger.
  void reschedule(Transaction& transaction, TimePoint now);
  // Later attempts follow `route`, which is of `snapshot`. Those made so far keep what they were made with.
  void change_route(Transaction& transaction, const routing::Snapshot& snapshot,
                    const routing::Route& route) const;
  // Frees all but what it takes to recognise a retransmission.
  void strip(Transaction& transaction);
  void destroy(Transaction& transaction);

  // Returns an active transaction whose timer is due, or null. It also destroys those that have lingered long
  // enough.
  Transaction* due(TimePoint now);
  TimePoint next_deadline() const;
  // The keys of the active transactions for which `wanted` is true. It gives keys and not pointers, since
  // handling one transaction may reclaim another.
  template <class Wanted>
  const std::vector<uint64_t>& active(Wanted wanted) {
    picked_.clear();
    for (const auto& entry : timers_.entries()) {
      if (wanted(*entry.item)) picked_.push_back(entry.item->by_key.key);
    }
    return picked_;
  }

  size_t size() const { return transactions_.used(); }
  size_t memory_used() const { return arena_.used(); }
  void prefault_memory() const { arena_.prefault_memory(); }

 private:
  struct Queue {
    Transaction* oldest = nullptr;
    Transaction* newest = nullptr;
  };
  Queue& lingering(bool emergency) { return lingering_[emergency ? 1 : 0]; }
  bool reclaim(const Transaction* spared, bool for_emergency);
  static void append(Queue& queue, Transaction& transaction);
  void leave_queue(Transaction& transaction);
  void leave_by_call(Transaction& transaction);
  void discharge(Transaction& transaction);
  void release(const Transaction& transaction, std::string_view& slot);

  size_t worker_;
  uint64_t seed_;
  PendingStore& pending_;
  Counters& counters_;
  tables::Slab<Transaction> transactions_;
  tables::Slab<Attempt> attempts_;
  tables::TextArena arena_;
  tables::HashIndex<Transaction, &Transaction::by_key> by_key_;
  tables::HashIndex<Transaction, &Transaction::by_call> by_call_;
  tables::TimerHeap<Transaction> timers_;
  std::vector<uint64_t> picked_;
  std::array<Queue, 2> lingering_;
  Queue unconfirmed_;
  tables::FairShares shares_;
  size_t charged_ = 0;  // in bytes of the arena; a small request counts as a slot's part of it
  size_t ordinary_count_ = 0;
  size_t ordinary_memory_ = 0;
};

}  // namespace sos::failover
