// The record of every emergency request, in SQLite.
#pragma once

#include <mutex>

#include "control/daemon/database.h"
#include "parsers/config/node.h"

namespace sos::control {

// Any thread may call any function. Times are microseconds since 1970.
class CallStore {
 public:
  // A file that is damaged or from a newer release is set aside. Throws if no new one can be made either.
  explicit CallStore(const std::string& path);

  // Stores the records, and skips any whose id is stored already. A location update is stored apart, and
  // find() adds it to its call.
  system::Result<> add(const json::Value& records);
  // Deletes one batch of the records that exceed `limits`. Returns true if more may be left to delete.
  bool forget_old(const config::Records& limits, int64_t now_us);

  // Filters by the query's "since_us", "failed", "call_id", "match" and "limit". Returns {"total", "calls"},
  // the newest first.
  json::Value find(const json::Value& query) const;
  // The number of records that started in this period, without test calls.
  int64_t count_between(int64_t from_us, int64_t to_us) const;

 private:
  mutable std::mutex writing_, reading_;
  Database writer_, reader_;  // two connections, so that a long search delays no write
};

}  // namespace sos::control
