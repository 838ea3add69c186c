#include "control/daemon/call_store.h"

#include "system/log.h"
#include "system/rpc.h"

namespace sos::control {
namespace {

using json::Value;

Database open_calls(const std::string& path) {
  const std::vector<std::string> migrations{R"(
    CREATE TABLE calls (
      id TEXT NOT NULL UNIQUE,
      started_us INTEGER NOT NULL,
      call_id TEXT NOT NULL,
      answered INTEGER NOT NULL,
      test INTEGER NOT NULL,
      record TEXT NOT NULL);
    CREATE INDEX calls_by_time ON calls (started_us, test, answered);
    CREATE INDEX calls_by_call_id ON calls (call_id))",
                                            R"(
      CREATE TABLE locations (id TEXT NOT NULL UNIQUE, started_us INTEGER NOT NULL, call_id TEXT NOT NULL, record TEXT NOT NULL);
      CREATE INDEX locations_by_time ON locations (started_us);
      CREATE INDEX locations_by_call_id ON locations (call_id))"};
  auto database = Database::open(path, migrations);
  if (!database && database.error().is_permanent) {
    log::warning("{}; {}", database.error().why, system::set_aside(path));
    if (system::exists(path + "-wal")) system::set_aside(path + "-wal");
    database = Database::open(path, migrations);
  }
  if (!database) throw std::runtime_error(database.error().why);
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
      if ((*record)["outcome"].text() == "location") {
        result = writer_.run("INSERT OR IGNORE INTO locations VALUES (?, ?, ?, ?)",
                             {(*record)["id"].text(), (*record)["started_us"].integer(),
                              (*record)["call_id"].text(), (*record)["locations"].items().at(0).dump()});
        continue;
      }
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
  for (const char* table : {"calls", "locations"}) {
    const auto forget = [&](const std::string& condition, int64_t value) {
      (void)writer_.run(
          fmt::format("DELETE FROM {0} WHERE rowid IN (SELECT rowid FROM {0} WHERE {1} LIMIT ?)", table,
                      condition)
              .c_str(),
          {value, batch});
    };
    forget("started_us < ?", now_us - int64_t{limits.keep_days} * 86400000000);
    forget(fmt::format("rowid <= (SELECT max(rowid) FROM {}) - ?", table), limits.max_count);
  }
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
  for (Value& call : calls.items()) {
    Value* locations = call.find("locations");
    if (locations == nullptr || call["outcome"].text() != "answered") continue;
    (void)reader_.run(
        "SELECT record FROM locations WHERE call_id = ? AND started_us >= ? ORDER BY started_us LIMIT 1000",
        {call["call_id"].text(), call["started_us"].integer()}, [&](const Database::Row& row) {
          locations->push(json::parse(row.text(0)).value_or(Value::object()));
        });
  }
  return done ? reply : system::refusal(done.error());
}

int64_t CallStore::count_between(int64_t from_us, int64_t to_us) const {
  const std::lock_guard lock(writing_);
  return writer_.integer("SELECT count(*) FROM calls WHERE started_us BETWEEN ? AND ? AND NOT test",
                         {from_us, to_us});
}

}  // namespace sos::control
