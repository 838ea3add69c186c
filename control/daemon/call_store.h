// The record of every emergency request, in SQLite.
#pragma once

#include <map>
#include <mutex>
#include <span>

#include "control/daemon/database.h"
#include "parsers/config/node.h"
#include "system/record_batch.h"

namespace sos::control {

// Any thread may call any function. Times are microseconds since 1970.
class CallStore {
 public:
  // A file that is damaged or from a newer release is set aside. Throws if no new one can be made either.
  explicit CallStore(const std::string& path);

  // Stores the records, and then applies the confirmations, each {"id", "confirmed"}. A record replaces the
  // one that has its id, with three exceptions: `interrupted` replaces no final outcome, a late answer is
  // never forgotten, and "confirmed" only moves from null to false to true. So the same batch may come twice.
  // A location update is stored apart, and find() adds it to its call.
  system::Result<> add(std::span<const system::BatchedRecord> records, const json::Value& confirmations);
  // The same for an array of records, as a dataplane of release 0.1.0 sends it.
  system::Result<> add(const json::Value& records, const json::Value& confirmations = {});
  // Gives each record its latest "policy_control". Each of `sessions` is {"id", "json"}.
  system::Result<> add_sessions(const json::Value& sessions);
  // Deletes one batch of the records that exceed `limits`. Returns true if more may be left to delete.
  bool forget_old(const config::Records& limits, int64_t now_us);

  // Filters by the query's "since_us", "until_us", "failed", "call_id", "match", "caller", "area", "psap" and
  // "outcome". Returns {"total", "calls"} with the newest "limit" calls, and "filters": 2, which release
  // 0.1.0 lacks along with the last four of those and "until_us". With "page", it returns at most that many
  // calls, and "next" if more may follow. A query with that value as its "from" goes on there, and its reply
  // has no "total". It gives up after "time_limit_ms", if that is set.
  json::Value find(const json::Value& query) const;
  // Returns {"call_ids"}: up to `limit` different ones that begin with `start`. It gives up after 10 s.
  json::Value call_ids(const std::string& start, int64_t limit) const;
  // Returns {"start_us", "step_us", "calls", "failed"}; the last two have a count for each step, without test
  // calls.
  json::Value count_by_step(int64_t start_us, int64_t step_us, int64_t steps) const;
  // The number of records that started in this period, without test calls. It stops counting at `most`.
  int64_t count_between(int64_t from_us, int64_t to_us, int64_t most = INT64_MAX) const;

 private:
  struct Reader {
    explicit Reader(const std::string& path);
    Database database;
    std::mutex mutex;
  };

  system::Result<> store(const system::BatchedRecord& record);
  system::Result<> store_location(const system::BatchedRecord& update);
  system::Result<> confirm(const std::string& id, bool confirmed);
  system::Result<> store_session(std::string_view id, const std::string& session);
  system::Result<json::Value> stored_record(std::string_view id) const;
  system::Result<> replace(json::Value record);
  static void add_location_updates(const Database& reader, json::Value& call);

  mutable std::mutex writing_;
  Database writer_;
  // Each has its own connection, so that a long search delays no write, and the console's delay neither
  // sosctl nor the counts.
  mutable Reader searches_, timed_searches_, counts_;
  // Confirmations that have overtaken their record, as one from another worker can. Guarded by writing_.
  std::map<std::string, bool, std::less<>> early_confirmations_;
  std::map<std::string, std::string, std::less<>> early_sessions_;  // likewise
};

}  // namespace sos::control
