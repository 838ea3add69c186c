#include "control/daemon/call_store.h"

#include "system/log.h"
#include "system/rpc.h"

namespace sos::control {
namespace {

using json::Value;

Database open_calls(const std::string& path) {
  const std::vector<std::string> steps{R"(
    CREATE TABLE calls (
      id TEXT NOT NULL UNIQUE,
      started_us INTEGER NOT NULL,
      call_id TEXT NOT NULL,
      answered INTEGER NOT NULL,
      test INTEGER NOT NULL,
      record TEXT NOT NULL);
    CREATE INDEX calls_by_time ON calls (started_us, test, answered);
    CREATE INDEX calls_by_call_id ON calls (call_id))"};
  auto database = Database::open(path, steps);
  if (!database) {
    log::warning("{}; {}", database.error(), system::set_aside(path));
    if (system::exists(path + "-wal")) system::set_aside(path + "-wal");
    database = Database::open(path, steps);
  }
  if (!database) throw std::runtime_error(database.error());
  for (const char* setting : {"PRAGMA journal_mode = WAL", "PRAGMA secure_delete = ON"})
    (void)database->run(setting);
  return std::move(*database);
}

}  // namespace

CallStore::CallStore(const std::string& path) : writer_(open_calls(path)), reader_(open_calls(path)) {}

system::Result<> CallStore::add(const Value& records) {
  const std::lock_guard lock(writing_);
  return writer_.transaction([&] {
    system::Result<> result;
    for (auto record = records.items().begin(); result && record != records.items().end(); ++record) {
      result = writer_.run("INSERT OR IGNORE INTO calls VALUES (?, ?, ?, ?, ?, ?)",
                           {(*record)["id"].text(), (*record)["started_us"].integer(),
                            (*record)["call_id"].text(), int64_t{(*record)["outcome"].text() == "answered"},
                            int64_t{(*record)["test"].is_true()}, record->dump()});
    }
    return result;
  });
}

bool CallStore::forget_old(const config::Records& limits, int64_t now_us) {
  constexpr int64_t batch = 5000;
  const std::lock_guard lock(writing_);
  const int64_t before = writer_.integer("SELECT total_changes()");
  (void)writer_.run("DELETE FROM calls WHERE rowid IN (SELECT rowid FROM calls WHERE started_us < ? LIMIT ?)",
                    {now_us - int64_t{limits.keep_days} * 86400000000, batch});
  (void)writer_.run(
      "DELETE FROM calls WHERE rowid IN (SELECT rowid FROM calls WHERE rowid <= (SELECT max(rowid) FROM "
      "calls) - ? LIMIT ?)",
      {int64_t{limits.max_count}, batch});
  return writer_.integer("SELECT total_changes()") - before >= batch;
}

Value CallStore::find(const Value& query) const {
  const std::string where = std::string(
                                " FROM calls WHERE started_us >= ?1 AND (NOT ?2 OR NOT (answered OR test)) "
                                "AND (?4 = '' OR instr(record, ?4)) AND ") +
                            (query["call_id"].is_null() ? "?3 = ''" : "call_id = ?3");
  const Database::Values values{query["since_us"].integer(), int64_t{query["failed"].is_true()},
                                query["call_id"].text(), query["match"].text(), query["limit"].integer()};
  const std::lock_guard lock(reading_);
  Value reply = Value::object({{"total", reader_.integer(("SELECT count(*)" + where).c_str(), values)}});
  Value& calls = reply.set("calls", Value::array());
  const auto done = reader_.run(
      ("SELECT record" + where + " ORDER BY started_us DESC LIMIT ?5").c_str(), values,
      [&](const Database::Row& row) { calls.push(json::parse(row.text(0)).value_or(Value::object())); });
  return done ? reply : system::refusal(done.error());
}

int64_t CallStore::count_between(int64_t from_us, int64_t to_us) const {
  const std::lock_guard lock(writing_);
  return writer_.integer("SELECT count(*) FROM calls WHERE started_us BETWEEN ? AND ? AND NOT test",
                         {from_us, to_us});
}

}  // namespace sos::control
