#include "dataplane/engine/failover/transaction_table.h"
#include <utility>

namespace sos::failover {
namespace {

constexpr size_t attempts_per_transaction = 3;  // on average

size_t footprint(std::string_view text) {
  return text.empty() ? 0 : tables::TextArena::footprint(text.size());
}

}  // namespace

TransactionTable::TransactionTable(const config::Tables& sizes, size_t worker, uint64_t seed,
                                   PendingStore& pending, Counters& counters)
    : worker_(worker),
      seed_(seed),
      pending_(pending),
      counters_(counters),
      transactions_(sizes.transactions),
      attempts_(size_t{sizes.transactions} * attempts_per_transaction),
      arena_(size_t{sizes.transaction_memory_mb} << 20),
      by_key_(sizes.transactions),
      by_call_(sizes.transactions),
      timers_(sizes.transactions),
      shares_(seed) {
  picked_.reserve(sizes.transactions);
}

Transaction* TransactionTable::create(const Origin& origin) {
  const bool emergency = origin.own.has_emergency_share();
  while (transactions_.used() == transactions_.capacity() ||
         (!emergency && ordinary_count_ >= transactions_.capacity() / 2)) {
    if (!reclaim(nullptr, emergency)) return nullptr;
  }
  Transaction* transaction = transactions_.take();
  transaction->origin = origin;
  by_key_.insert(*transaction, origin.transaction);
  transaction->is_in_by_call = emergency || origin.own.marks.new_call;
  if (transaction->is_in_by_call) by_call_.insert(*transaction, inet::mix(origin.call ^ seed_));
  if (!emergency) ++ordinary_count_;
  return transaction;
}

TransactionTable::Keys TransactionTable::of_call(uint64_t call) const {
  Keys keys;
  const Transaction* transaction = by_call_.find(inet::mix(call ^ seed_));
  while (transaction != nullptr && keys.push(transaction->by_key.key))
    transaction = by_call_.next(*transaction);
  return keys;
}

void TransactionTable::leave_by_call(Transaction& transaction) {
  if (std::exchange(transaction.is_in_by_call, false)) by_call_.erase(transaction);
}

bool TransactionTable::charge(Transaction& transaction, size_t size) {
  const size_t whole = arena_.capacity();
  const auto source = shares_.source_of(transaction.origin.source.remote.address);
  if (charged_ > whole / 2 && !shares_.may_take(source, whole - std::min(whole, charged_))) return false;
  transaction.source = source;
  transaction.charged = static_cast<uint32_t>(std::max(size, whole / transactions_.capacity()));
  shares_.take(source, transaction.charged);
  charged_ += transaction.charged;
  return true;
}

void TransactionTable::discharge(Transaction& transaction) {
  if (transaction.charged == 0) return;
  shares_.give_back(transaction.source, transaction.charged);
  charged_ -= std::exchange(transaction.charged, 0);
}

void TransactionTable::release(const Transaction& transaction, std::string_view& slot) {
  if (slot.empty()) return;
  if (!transaction.origin.own.has_emergency_share()) ordinary_memory_ -= footprint(slot);
  arena_.release(slot);
}

bool TransactionTable::reserve_attempt(const Transaction& transaction) {
  while (attempts_.used() == attempts_.capacity()) {
    if (!reclaim(&transaction, transaction.origin.own.has_emergency_share())) return false;
  }
  return true;
}

Attempt* TransactionTable::add_attempt(Transaction& transaction) {
  if (!reserve_attempt(transaction)) return nullptr;
  Attempt* attempt = attempts_.take();
  attempt->earlier = transaction.latest;
  transaction.latest = attempt;
  return attempt;
}

bool TransactionTable::store(Transaction& transaction, std::string_view& slot, std::string_view text) {
  const bool emergency = transaction.origin.own.has_emergency_share();
  release(transaction, slot);
  while (!text.empty() && slot.empty()) {
    if (emergency || ordinary_memory_ + footprint(text) <= arena_.capacity() / 2) slot = arena_.store(text);
    if (slot.empty() && !reclaim(&transaction, emergency)) return false;
  }
  if (!emergency) ordinary_memory_ += footprint(slot);
  return true;
}

// Destroys the oldest transaction that can be spared. An ordinary request may not push out an emergency one.
bool TransactionTable::reclaim(const Transaction* spared, bool for_emergency) {
  for (const Queue* queue : {&lingering(false), &lingering(true), &unconfirmed_}) {
    Transaction* oldest = queue->oldest;
    if (oldest != nullptr && oldest == spared) oldest = oldest->newer;
    if (oldest == nullptr || (queue != &lingering(false) && !for_emergency)) continue;
    if (queue == &unconfirmed_) counters_.add(Counter::answers_not_kept);
    destroy(*oldest);
    // The next ones to be reclaimed are no longer in the cache.
    if (const Transaction* next = queue->oldest) {
      by_key_.prefetch(next->by_key.key);
      if (next->newer != nullptr) tables::prefetch(next->newer, sizeof(Transaction));
    }
    return true;
  }
  return false;
}

void TransactionTable::reschedule(Transaction& transaction, TimePoint now) {
  if (transaction.is_acknowledged()) leave_by_call(transaction);
  const TimePoint deadline = transaction.deadline();
  if (deadline == never) {
    if (transaction.linger_until != never) return;
    leave_queue(transaction);
    timers_.cancel(transaction);
    discharge(transaction);
    transaction.linger_until = now + proxy::transaction_timeout;
    return append(lingering(transaction.origin.own.has_emergency_share()), transaction);
  }
  timers_.schedule(transaction, deadline);
  const bool is_unconfirmed = transaction.race.state == RaceState::unconfirmed;
  if (is_unconfirmed && transaction.is_in_unconfirmed) return;
  leave_queue(transaction);
  if (!is_unconfirmed) return;
  discharge(transaction);
  transaction.is_in_unconfirmed = true;
  append(unconfirmed_, transaction);
}

void TransactionTable::append(Queue& queue, Transaction& transaction) {
  transaction.older = queue.newest;
  (queue.newest != nullptr ? queue.newest->newer : queue.oldest) = &transaction;
  queue.newest = &transaction;
}

void TransactionTable::leave_queue(Transaction& transaction) {
  if (transaction.linger_until == never && !transaction.is_in_unconfirmed) return;
  Queue& queue =
      transaction.is_in_unconfirmed ? unconfirmed_ : lingering(transaction.origin.own.has_emergency_share());
  (transaction.older != nullptr ? transaction.older->newer : queue.oldest) = transaction.newer;
  (transaction.newer != nullptr ? transaction.newer->older : queue.newest) = transaction.older;
  transaction.older = transaction.newer = nullptr;
  transaction.linger_until = never;
  transaction.is_in_unconfirmed = false;
}

void TransactionTable::change_route(Transaction& transaction, const routing::Snapshot& snapshot,
                                    const routing::Route& route) const {
  for (Attempt* attempt = transaction.latest; attempt != nullptr; attempt = attempt->earlier) {
    if (attempt->old_snapshot != nullptr) continue;
    attempt->old_snapshot = transaction.snapshot;
    attempt->old_route = transaction.route;
    attempt->old_snapshot->pin(worker_);
  }
  snapshot.pin(worker_);
  std::exchange(transaction.snapshot, &snapshot)->unpin(worker_);
  transaction.route = &route;
}

void TransactionTable::strip(Transaction& transaction) {
  while (Attempt* attempt = transaction.latest) {
    if (attempt->old_snapshot != nullptr) attempt->old_snapshot->unpin(worker_);
    transaction.latest = attempt->earlier;
    attempts_.give_back(attempt);
  }
  release(transaction, transaction.request.bytes);
  release(transaction, transaction.lookup.referrals);
  release(transaction, transaction.race.held_response);
  if (transaction.snapshot != nullptr) transaction.snapshot->unpin(worker_);
  transaction.snapshot = nullptr;
  transaction.route = nullptr;
  transaction.race.current = nullptr;
}

void TransactionTable::destroy(Transaction& transaction) {
  strip(transaction);
  release(transaction, transaction.last_response);
  discharge(transaction);
  leave_queue(transaction);
  timers_.cancel(transaction);
  by_key_.erase(transaction);
  leave_by_call(transaction);
  if (transaction.checkpoint.slot != Checkpoint::no_slot) pending_.free(transaction.checkpoint.slot);
  if (!transaction.origin.own.has_emergency_share()) --ordinary_count_;
  transactions_.give_back(&transaction);
}

Transaction* TransactionTable::due(TimePoint now) {
  for (const Queue& queue : lingering_) {
    while (queue.oldest != nullptr && queue.oldest->linger_until <= now) destroy(*queue.oldest);
  }
  return timers_.due(now);
}

TimePoint TransactionTable::next_deadline() const {
  TimePoint next = timers_.next_deadline();
  for (const Queue& queue : lingering_) {
    if (queue.oldest != nullptr) next = std::min(next, queue.oldest->linger_until);
  }
  return next;
}

}  // namespace sos::failover
