#pragma once

#include "dataplane/base/counters.h"
#include "dataplane/engine/output/sink.h"

namespace sos::output {

// Counts how an emergency request ended, and passes it on for its call record.
inline void report(const Outcome& outcome, Sink& sink, Counters& counters) {
  constexpr std::array by_result{Counter::emergency_answered, Counter::emergency_redirected,
                                 Counter::emergency_failed,   Counter::emergency_cancelled,
                                 Counter::emergency_ignored,  Counter::emergency_stateless,
                                 Counter::location_updates,   Counter::emergency_interrupted};
  if (!outcome.test) counters.add(by_result[static_cast<size_t>(outcome.result)]);
  const bool given_up =
      outcome.result == Outcome::Result::redirected || (outcome.status == 480 && *outcome.why != '\0');
  if (!outcome.test && given_up && !outcome.by_policy) counters.add(Counter::emergency_unrouted);
  sink.record(outcome);
}

}  // namespace sos::output
