// An emergency request's record, as control stores it and `sosctl calls --json` prints it.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "dataplane/engine/output/outcome.h"
#include "dataplane/engine/output/policy.h"
#include "parsers/json/value.h"

namespace sos::records {

// Identifies a call's record, also across a restart of the dataplane.
struct RecordId {
  uint64_t transaction = 0;
  TimePoint received;

  // Takes any Report.
  static RecordId of(const auto& report) { return {report.transaction, report.received}; }
  // The time comes first, so that control's index of ids grows at one end. That spares it a page write for
  // each call.
  std::string to_string() const;
  bool operator==(const RecordId&) const = default;

  struct Hash {
    size_t operator()(const RecordId& id) const {
      return inet::mix(id.transaction ^ static_cast<uint64_t>(id.received.time_since_epoch().count()));
    }
  };
};

std::string_view name(output::Outcome::Result result);
// "answered", "ringing", "refused", "referred", "garbled", "unreachable", "stalled", "silent" or "waiting".
std::string_view result_of(const output::AttemptOutcome& attempt);

// What later reports have said of a call.
struct Additions {
  std::optional<bool> confirmed;
  const output::SessionReport* session = nullptr;
};

// Appends the record to a batch for control (system/record_batch.h). `started_us` is when the request came,
// in microseconds since 1970.
void append_record(const output::Outcome& outcome, int64_t started_us, const Additions& additions,
                   std::string& batch);

// The same record as a value.
json::Value call_record(const output::Outcome& outcome, int64_t started_us, const Additions& additions = {});

}  // namespace sos::records
