// A node's call records, kept as control keeps them: a later outcome replaces one with the same identity.
#pragma once

#include <map>
#include <stdexcept>
#include <vector>

#include "dataplane/engine/output/outcome.h"
#include "tests/simulation/message.h"

namespace sos::simulation {

struct Record {
  using Result = output::Outcome::Result;
  size_t caller = 0;
  Result result = Result::answered;
  int status = 0;
  bool test = false;
  bool late_answer = false;
  std::optional<bool> confirmed;
};

class RecordStore {
 public:
  using Identity = std::pair<uint64_t, TimePoint>;

  void add(const output::Outcome& outcome) {
    const auto [place, is_new] = records_.try_emplace({outcome.transaction, outcome.received});
    Record& record = place->second;
    if (!is_new && outcome.result == Record::Result::interrupted) return;
    record = {caller_of(outcome.request).value(),
              outcome.result,
              outcome.status,
              outcome.test,
              outcome.late_answer,
              record.confirmed};
  }

  const Record& add(const output::Confirmation& confirmation) {
    const auto found = records_.find({confirmation.transaction, confirmation.received});
    if (found == records_.end()) throw std::runtime_error("a confirmation names no record");
    found->second.confirmed = confirmation.confirmed;
    return found->second;
  }

  const std::map<Identity, Record>& all() const { return records_; }

 private:
  std::map<Identity, Record> records_;
};

}  // namespace sos::simulation
