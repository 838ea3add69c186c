// Call records on their way from the dataplane to control. Each is JSON, behind the few fields that control
// needs to file it, so that control does not have to parse it. docs/architecture.md has the layout.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "system/files.h"

namespace sos::system {

// Control names the version that it reads in its request.
constexpr int record_batch_version = 1;

constexpr size_t longest_recorded_call_id = 1024;

struct BatchedRecord {
  int64_t started_us = 0;
  bool is_location = false;  // an update of a call's location
  bool succeeded = false;    // the call was answered, and its 2xx is not known to have had no ACK
  bool test = false;
  std::string_view id, call_id, json;
};

void append(const BatchedRecord& record, std::string& batch);
// The records' views point into `batch`.
Result<std::vector<BatchedRecord>> read_batch(std::string_view batch);

}  // namespace sos::system
