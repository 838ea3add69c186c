// Each node has one record of the call, and it says what the caller saw.
#include <fmt/core.h>

#include "tests/simulation/checks/checks.h"

namespace sos::simulation {
namespace {

// What the one who sent the call to a node got from it.
struct Seen {
  int status;     // the first final response
  bool answered;  // by any 2xx
};

bool result_fits_status(const Record& record) {
  using Result = Record::Result;
  if (record.status == 200) return record.result == Result::answered;
  if (record.status == 380) return record.result == Result::redirected;
  // A member's own 480 or 486 may cross the CANCEL.
  return record.result == Result::cancelled || (record.result == Result::failed && record.status != 487);
}

std::string fault_of(const Record& record, const Seen& seen, const Passage& passage) {
  if (record.result == Record::Result::interrupted) return "is still recorded as interrupted";
  if (!result_fits_status(record))
    return fmt::format("has a record whose result does not fit its {}", record.status);
  // A late 2xx may overtake the failure before it.
  if (record.status != seen.status && !(record.late_answer && seen.status == 200))
    return fmt::format("ended with {}, but its record says {}", seen.status, record.status);
  const bool says_answered = record.result == Record::Result::answered || record.late_answer;
  if (seen.answered && !says_answered) return "was answered late, but its record does not say so";
  // A request other than INVITE has only one final response, so its late answer shows in the record alone.
  if (says_answered && !passage.answered && !(record.late_answer && passage.message_was_taken))
    return "was never answered, but its record says that it was";
  return "";
}

}  // namespace

Finding check_records(const Story& story) {
  for (const auto& [number, passage] : story.passages) {
    if (passage.node->has_died()) continue;
    const std::string where = number == host::front ? "" : fmt::format(" at .{}", number);
    if (passage.records.empty())
      return {"has no record" + where, limit_if(passage.resumed_into_full_table, Limit::full_table)};
    if (passage.is_stateless()) continue;  // which says that the outcome is unknown
    const Limit limit = limit_if(passage.met_full_table, Limit::full_table);
    if (passage.records.size() > passage.branches.size()) return {"has more than one record" + where, limit};
    if (passage.records.size() < passage.branches.size())
      return {"has no record of its second try" + where, limit};
    if (passage.branches.size() > 1) continue;  // a Passage does not tell their responses apart
    const Seen seen = number == host::front ? Seen{story.status(), story.caller.answered}
                                            : Seen{passage.final_status, passage.answered.has_value()};
    const std::string fault = fault_of(passage.records.front(), seen, passage);
    if (!fault.empty()) return {fault + where, limit};
  }
  return {};
}

// A P-CSCF's record of an answered call says whether the phone has shown that it got the 2xx.
Finding check_confirmation(const Story& story) {
  const Passage& front = story.front();
  if (front.records.size() != 1 || !story.caller.is_invite()) return {};
  const Record& record = front.records.front();
  const Limit limit = limit_if(front.met_full_table, Limit::full_table);
  if (!record.confirmed) {
    if (story.scenario.is_ecscf() || record.result != Record::Result::answered) return {};
    return {"was answered, but its record does not say whether that was confirmed", limit};
  }
  if (*record.confirmed && !front.confirmed) return {"is recorded as confirmed, but no ACK came"};
  // The router waits for 32 s from the 2xx, whose first copy a crash may have taken.
  if (!*record.confirmed && front.acknowledged && *front.acknowledged < front.answered.value_or(0s) + 25s)
    return {"is recorded as unconfirmed, but its ACK came", limit};
  return {};
}

}  // namespace sos::simulation
