// Passes pending requests from one process to the next: what becomes of them at a stop, and at the next
// start.
#pragma once

#include <span>

#include "dataplane/engine/failover/checkpoints.h"
#include "dataplane/engine/failover/race.h"

namespace sos::failover {

class Succession {
 public:
  Succession(output::Sink& sink, Counters& counters, TransactionTable& table, Checkpoints& checkpoints,
             Race& race)
      : sink_(sink), counters_(counters), table_(table), checkpoints_(checkpoints), race_(race) {}

  // The number of emergency requests that no member has responded to above 100.
  size_t racing_count();
  // Before a stop. A request whose search for a member began after `signalled`, and goes on, is given up.
  // Each other pending one gets a record, which is replaced if a later process resumes it.
  void stop(TimePoint signalled, TimePoint now);
  // Takes over one request of an earlier process, and frees its slot there.
  void resume(const EarlierStore& earlier, PendingSlot& slot, std::span<TransactionUser* const> users,
              TimePoint now);

 private:
  output::Sink& sink_;
  Counters& counters_;
  TransactionTable& table_;
  Checkpoints& checkpoints_;
  Race& race_;
};

}  // namespace sos::failover
