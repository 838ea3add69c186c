#include "dataplane/engine/failover/succession.h"

#include <atomic>

#include "dataplane/engine/failover/outcome_of.h"
#include "dataplane/engine/output/report.h"

namespace sos::failover {
namespace {

// A saved request may be what kills the process. Beyond the first limit it is only answered, and beyond the
// second it is dropped unread. A fault need not show while the request is being worked on, so restarts that
// are not suspicious count too.
constexpr Restarts most_to_go_on{.all = 8, .suspicious = 1};
constexpr Restarts most_to_answer{.all = 12, .suspicious = 2};

bool is_within(Restarts restarts, Restarts limit) {
  return restarts.all <= limit.all && restarts.suspicious <= limit.suspicious;
}

}  // namespace

size_t Succession::racing_count() {
  const auto racing = [](const Transaction& t) {
    return t.route != nullptr && t.is_pending() && t.race.state != RaceState::ringing;
  };
  return table_.active(racing).size();
}

void Succession::stop(TimePoint signalled, TimePoint now) {
  for (const uint64_t key : table_.active([](const Transaction& t) { return t.marks().new_call; })) {
    Transaction* found = table_.find(key);
    if (found == nullptr) continue;  // it has made room for the response to an earlier one
    Transaction& transaction = *found;
    if (transaction.race.search_started > signalled) race_.handle(transaction, {RaceEvent::stopping, now});
    transaction.checkpoint.restarts = {};  // it is not the cause of this stop
    checkpoints_.after_event(transaction, now);
    // A caller who has had no 100 retransmits, and its call gets a record from whoever receives that.
    if (!transaction.is_pending() || transaction.withholds_trying) continue;
    output::Outcome outcome = outcome_of(transaction);
    outcome.result = output::Outcome::Result::interrupted;
    outcome.elapsed = now - transaction.received_at;
    outcome.why = "the dataplane stopped before the call was answered";
    report(outcome, sink_, counters_);
  }
}

void Succession::resume(const EarlierStore& earlier, PendingSlot& slot,
                        std::span<TransactionUser* const> users, TimePoint now) {
  const Restarts restarts{slot.restarts.all + 1, slot.restarts.suspicious};
  slot.restarts = {restarts.all,
                   restarts.suspicious + 1};  // first of all, in case the request kills this process
  std::atomic_signal_fence(std::memory_order_seq_cst);
  const auto parts = is_within(restarts, most_to_answer) ? earlier.read(slot) : std::nullopt;
  const Checkpoints::Loaded loaded = parts ? checkpoints_.load(*parts, users) : Checkpoints::Loaded{};
  if (loaded.transaction == nullptr) counters_.add(Counter::pending_not_resumed);

  if (Transaction* transaction = loaded.transaction) {
    if (!transaction->is_settled()) counters_.add(Counter::emergency_resumed);
    transaction->checkpoint.restarts = restarts;
    transaction->checkpoint.resumed_at = now;
    // By then the members have forgotten the request, and would take a retransmission for a new call.
    const bool is_stale = loaded.saved_at < now - proxy::transaction_timeout || loaded.saved_at > now;
    transaction->user->resume_pending(transaction->origin, transaction->route,
                                      (*parts)[static_cast<size_t>(Part::role)], now);
    if (transaction->race.state == RaceState::given_up)
      transaction->user->on_ended(transaction->origin, transaction->may_yet_be_answered(), now);
    const bool is_hopeless = is_stale || !is_within(restarts, most_to_go_on) || transaction->route == nullptr;
    transaction->is_asleep = transaction->withholds_trying;
    if (!transaction->is_asleep) race_.resume(*transaction, is_hopeless, now);
    if (transaction->is_asleep && is_hopeless) {
      table_.destroy(*transaction);  // if its phone is still there, it repeats the request
    } else {
      checkpoints_.after_event(*transaction, now);
    }
  }
  std::atomic_signal_fence(std::memory_order_seq_cst);
  slot.parts = {};
}

}  // namespace sos::failover
