#include "control/daemon/call_store.h"

#include <algorithm>
#include <deque>
#include "parsers/text/ascii.h"
#include "parsers/text/folding.h"
#include "parsers/text/unicode.h"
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
  // With SQLite's default of 4 KiB, every third record would cost four system calls.
  constexpr int page_size = 16384;
  auto database = Database::open(path, migrations, page_size);
  if (!database && database.error().is_permanent) {
    log::warning("{}; {}", database.error().why, system::set_aside(path));
    if (system::exists(path + "-wal")) system::set_aside(path + "-wal");
    database = Database::open(path, migrations, page_size);
  }
  if (!database) throw std::runtime_error(database.error().why);
  for (const char* setting : {"PRAGMA journal_mode = WAL", "PRAGMA secure_delete = ON"})
    (void)database->run(setting);
  return std::move(*database);
}

// An index by Call-ID would cost a page write for each call, and several times all else that storing it
// takes. So a search reads the Call-IDs from the index by time. Any indexes give the same results, so they
// are no part of the file's version.
void update_indexes(const Database& database) {
  (void)database
      .run("CREATE INDEX IF NOT EXISTS calls_in_order ON calls (started_us, test, answered, call_id)")
      .and_then([&] { return database.run("DROP INDEX IF EXISTS calls_by_call_id"); })
      .and_then([&] { return database.run("DROP INDEX IF EXISTS calls_by_time"); });
}

// The column `answered` holds this, so `calls --failed` also lists a call whose 2xx was never acknowledged.
int64_t has_succeeded(const Value& record) {
  const Value& confirmed = record["confirmed"];
  return int64_t{record["outcome"].text() == "answered" && (confirmed.is_null() || confirmed.is_true())};
}

Value parsed(std::string_view record) { return json::parse(record).value_or(Value::object()); }

// A text as it stands between the quotes in a record.
std::string escaped(const Value& text) {
  const std::string quoted = Value(text.text()).dump();
  return quoted.substr(1, quoted.size() - 2);
}

std::string as_recorded(const std::string& call_id) {
  return text::valid_utf8(call_id.substr(0, system::longest_recorded_call_id));
}

// A number may be written with these or without them (RFC 3966 5.1.1).
bool has_without_separators(std::string_view text, std::string_view wanted) {
  const auto bare = [](std::string_view written) {
    std::string rest(written);
    std::erase_if(rest, [](char c) { return c == '-' || c == '.' || c == '(' || c == ')' || c == ' '; });
    return rest;
  };
  const std::string part = bare(wanted);
  return part.empty() ? text.find(wanted) != std::string_view::npos
                      : bare(text).find(part) != std::string::npos;
}

// So "east" is not found in sip:north-east@psap, nor "10.60.0.1" in sip:10.60.0.11.
bool has_whole_word(std::string_view text, std::string_view wanted) {
  const auto splits_word = [&](size_t at) {
    const auto is_of_word = [](char c) {
      return text::is_alphanumeric(c) || c == '-' || c == '.' || c == '_';
    };
    return at > 0 && at < text.size() && is_of_word(text[at - 1]) && is_of_word(text[at]);
  };
  for (size_t at = text.find(wanted); at != std::string_view::npos; at = text.find(wanted, at + 1)) {
    if (!splits_word(at) && !splits_word(at + wanted.size())) return true;
  }
  return false;
}

void set_confirmed(Value& record, const Value& confirmed) {
  if (!confirmed.is_null() && !record["confirmed"].is_true()) record.set("confirmed", confirmed.is_true());
}

Value merged(const Value& stored, const Value& later) {
  const auto is_provisional = [](const Value& record) { return record["outcome"].text() == "interrupted"; };
  const bool knows_less = (is_provisional(later) && !is_provisional(stored)) ||
                          (stored["late_answer"].is_true() && !later["late_answer"].is_true());
  Value result = knows_less ? stored : later;
  for (const Value* record : {&stored, &later}) set_confirmed(result, (*record)["confirmed"]);
  // A dataplane that has restarted no longer knows why the call had failed.
  if (result["late_answer"].is_true() && result["why"].is_null() && !is_provisional(stored))
    result.set("why", stored["why"]);
  for (const Value* record : {&stored, &later}) {
    if (const Value& session = (*record)["policy_control"]; !session.is_null())
      result.set("policy_control", session);
  }
  // The wall clock may have been set meanwhile, and a call must keep its place in the list.
  for (const char* key : {"started_at", "started_us"}) result.set(key, stored[key]);
  return result;
}

}  // namespace

CallStore::Reader::Reader(const std::string& path) : database(open_calls(path)) {
  database.define("has_without_separators", has_without_separators);
  database.define("has_whole_word", has_whole_word);
  database.define("is_same_name", [](std::string_view a, std::string_view b) {
    return a == b || text::folded(a) == text::folded(b);
  });
}

CallStore::CallStore(const std::string& path)
    : writer_(open_calls(path)), searches_(path), timed_searches_(path), counts_(path) {
  update_indexes(writer_);
}

system::Result<> CallStore::add(std::span<const system::BatchedRecord> records, const Value& confirmations) {
  const std::lock_guard lock(writing_);
  return writer_.transaction([&] {
    system::Result<> result;
    for (const system::BatchedRecord& record : records) {
      if (result) result = record.is_location ? store_location(record) : store(record);
    }
    for (const Value& confirmation : confirmations.items()) {
      if (result) result = confirm(confirmation["id"].text(), confirmation["confirmed"].is_true());
    }
    return result;
  });
}

system::Result<> CallStore::add(const Value& records, const Value& confirmations) {
  std::deque<std::string> texts;
  std::vector<system::BatchedRecord> batch;
  for (const Value& record : records.items())
    batch.push_back({record["started_us"].integer(), record["outcome"].text() == "location",
                     has_succeeded(record) != 0, record["test"].is_true(), record["id"].text(),
                     record["call_id"].text(), texts.emplace_back(record.dump())});
  return add(batch, confirmations);
}

system::Result<> CallStore::store_location(const system::BatchedRecord& update) {
  const Value record = parsed(update.json);
  const std::vector<Value>& locations = record["locations"].items();
  Value location = locations.empty() ? Value::object() : locations.front();
  location.set("caller_tag", record["caller_tag"]);  // two callers may have chosen the same Call-ID
  return writer_.run("INSERT OR IGNORE INTO locations VALUES (?, ?, ?, ?)",
                     {update.id, update.started_us, update.call_id, location.dump()});
}

system::Result<> CallStore::store(const system::BatchedRecord& record) {
  auto result = writer_.run("INSERT OR IGNORE INTO calls VALUES (?, ?, ?, ?, ?, ?)",
                            {record.id, record.started_us, record.call_id, int64_t{record.succeeded},
                             int64_t{record.test}, record.json});
  if (result && writer_.changed_rows() == 0)
    return stored_record(record.id).and_then([&](const Value& stored) {
      return replace(stored.is_null() ? parsed(record.json) : merged(stored, parsed(record.json)));
    });
  // A session that the record brings along is newer than one that came before it.
  if (const auto session = early_sessions_.find(record.id);
      result && session != early_sessions_.end() && parsed(record.json)["policy_control"].is_null())
    result = store_session(record.id, session->second);
  const auto early = early_confirmations_.find(record.id);
  return result && early != early_confirmations_.end() ? confirm(early->first, early->second) : result;
}

system::Result<> CallStore::confirm(const std::string& id, bool confirmed) {
  constexpr size_t most_early_confirmations = 4096;
  if (confirmed) {
    // The usual case needs no parse. This text cannot be part of a string, where a quote has a backslash
    // before it.
    auto done =
        writer_.run(R"(UPDATE calls SET record = replace(record, '"confirmed": null', '"confirmed": true') )"
                    R"(WHERE id = ? AND instr(record, '"confirmed": null'))",
                    {id});
    if (!done || writer_.changed_rows() != 0) return done;
  }
  auto record = stored_record(id);
  if (!record) return tl::make_unexpected(record.error());
  if (record->is_null()) {
    // A record follows within milliseconds or was lost, so a full table holds little but leftovers.
    if (early_confirmations_.size() == most_early_confirmations) early_confirmations_.clear();
    early_confirmations_[id] |= confirmed;
    return {};
  }
  set_confirmed(*record, confirmed);
  return replace(*record);
}

system::Result<> CallStore::add_sessions(const Value& sessions) {
  if (sessions.items().empty()) return {};
  const std::lock_guard lock(writing_);
  return writer_.transaction([&] {
    system::Result<> result;
    for (const Value& session : sessions.items()) {
      if (result) result = store_session(session["id"].text(), session["json"].text());
    }
    return result;
  });
}

// The key stands last in the record, so it can be replaced without a parse. Its text cannot be part of a
// string.
system::Result<> CallStore::store_session(std::string_view id, const std::string& session) {
  constexpr size_t most_early_sessions = 4096;
  auto done = writer_.run(R"(UPDATE calls SET record = substr(record, 1, )"
                          R"(ifnull(nullif(instr(record, ', "policy_control": '), 0), length(record)) - 1) )"
                          R"(|| ', "policy_control": ' || ? || '}' WHERE id = ?)",
                          {session, id});
  if (!done || writer_.changed_rows() != 0) return done;
  if (early_sessions_.size() == most_early_sessions) early_sessions_.clear();
  early_sessions_[std::string(id)] = session;
  return {};
}

// Null if there is none.
system::Result<Value> CallStore::stored_record(std::string_view id) const {
  Value record;
  return writer_
      .run("SELECT record FROM calls WHERE id = ?", {id},
           [&](const Database::Row& row) { record = json::parse(row.text(0)).value_or(Value()); })
      .map([&] { return record; });
}

system::Result<> CallStore::replace(Value record) {
  // See store_session().
  std::stable_partition(record.items().begin(), record.items().end(),
                        [](const Value& item) { return item.key() != "policy_control"; });
  return writer_.run("UPDATE calls SET answered = ?, record = ? WHERE id = ?",
                     {has_succeeded(record), record.dump(), record["id"].text()});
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
  // The conditions on the record's text come before those that parse it, which cost ten times as much.
  const std::string where = std::string(R"( FROM calls WHERE started_us >= ?1 AND started_us < ?9
      AND (NOT ?2 OR NOT (answered OR test))
      AND (?4 = '' OR instr(record, ?4) OR instr(record, ?8) OR instr(call_id, ?4)
           OR call_id IN (SELECT call_id FROM locations WHERE instr(record, ?8)))
      AND (?10 = '' OR (has_without_separators(record, ?15) AND EXISTS (SELECT 1 FROM json_tree(
           json_extract(record, '$.caller', '$.identities', '$.device', '$.policy_control.number',
           '$.policy_control.imsi', '$.policy_control.imei')) WHERE has_without_separators(atom, ?10))))
      AND (?11 = '' OR is_same_name(json_extract(record, '$.area'), ?11))
      AND (?12 = '' OR (instr(record, ?13) AND EXISTS (SELECT 1 FROM json_each(record, '$.attempts')
           WHERE json_extract(value, '$.pool') = ?12 OR has_whole_word(json_extract(value, '$.member'), ?12))))
      AND (?14 = '' OR (instr(record, ?14) AND json_extract(record, '$.outcome') = ?14)) AND )") +
                            (query["call_id"].is_null() ? "?3 = ''" : "call_id = ?3");
  const Value& from = query["from"];
  const int64_t page = query["page"].integer();
  const int64_t limit = page > 0 ? std::min(page, query["limit"].integer()) : query["limit"].integer();
  const std::string call_id = as_recorded(query["call_id"].text());
  const std::string match = escaped(query["match"]), caller = escaped(query["caller"]),
                    psap = escaped(query["psap"]);
  const Database::Values values{query["since_us"].integer(),
                                int64_t{query["failed"].is_true()},
                                call_id,
                                query["match"].text(),
                                limit,
                                from["started_us"].integer(),
                                from["row"].integer(),
                                match,
                                query["until_us"].is_null() ? INT64_MAX : query["until_us"].integer(),
                                query["caller"].text(),
                                query["area"].text(),
                                query["psap"].text(),
                                psap,
                                query["outcome"].text(),
                                caller};
  auto& [reader, mutex] = query["time_limit_ms"].is_null() ? searches_ : timed_searches_;
  const std::lock_guard lock(mutex);
  const Database::TimeLimit time_limit(reader, query["time_limit_ms"].integer());
  Value reply = Value::object({{"filters", 2}});
  Value calls = Value::array(), last;
  const auto note_total = [&](const Database::Row& row) { reply.set("total", row.integer(0)); };
  const auto take = [&](const Database::Row& row) {
    calls.push(parsed(row.text(0)));
    last = Value::object({{"started_us", row.integer(1)}, {"row", row.integer(2)}});
  };
  const std::string rest = from.is_null() ? "" : " AND started_us <= ?6 AND (started_us < ?6 OR rowid < ?7)";
  auto done = reader.run(
      ("SELECT record, started_us, rowid" + where + rest + " ORDER BY started_us DESC, rowid DESC LIMIT ?5")
          .c_str(),
      values, take);
  if (done && from.is_null()) {
    reply.set("total", calls.items().size());
    if (std::ssize(calls.items()) == limit)
      done = reader.run(("SELECT count(*)" + where).c_str(), values, note_total);
  }
  if (!done)
    return system::refusal(time_limit.has_passed() ? "the search takes too long; choose a shorter period"
                                                   : done.error());
  for (Value& call : calls.items()) {
    // Release 0.1.0 stored neither key.
    call.find_or_set("confirmed", Value());
    call.find_or_set("late_answer", false);
    const std::string number = call.find_or_set("policy_control", Value())["number"].text();
    if (!number.empty() && !call["callback"].text().starts_with("tel:"))
      call.set("callback", "tel:" + number);
    add_location_updates(reader, call);
  }
  if (page > 0 && std::ssize(calls.items()) == page) reply.set("next", last);
  reply.set("calls", std::move(calls));
  return reply;
}

Value CallStore::call_ids(const std::string& start, int64_t limit) const {
  const std::lock_guard lock(timed_searches_.mutex);
  const Database::TimeLimit time_limit(timed_searches_.database, 10000);
  Value ids = Value::array();
  const auto done = timed_searches_.database.run(
      "SELECT DISTINCT call_id FROM calls WHERE substr(call_id, 1, length(?1)) = ?1 ORDER BY started_us DESC "
      "LIMIT ?2",
      {as_recorded(start), limit}, [&](const Database::Row& row) { ids.push(row.text(0)); });
  return done ? Value::object({{"call_ids", ids}}) : system::refusal(done.error());
}

Value CallStore::count_by_step(int64_t start_us, int64_t step_us, int64_t steps) const {
  const std::lock_guard lock(counts_.mutex);
  Value calls = Value::array(), failed = Value::array();
  for (int64_t step = 0; step < steps; ++step) {
    const auto done = counts_.database.run(
        "SELECT count(*), total(NOT answered) FROM calls WHERE started_us >= ?1 AND started_us < ?1 + ?2 AND "
        "NOT test",
        {start_us + step * step_us, step_us}, [&](const Database::Row& row) {
          calls.push(row.integer(0));
          failed.push(row.integer(1));
        });
    if (!done) return system::refusal(done.error());
  }
  return Value::object({{"start_us", start_us}, {"step_us", step_us}, {"calls", calls}, {"failed", failed}});
}

void CallStore::add_location_updates(const Database& reader, Value& call) {
  Value* locations = call.find("locations");
  if (locations == nullptr) return;
  const std::string tag = call["caller_tag"].text();
  // Of very many, the latest matter most. Release 0.1.0 stored no tags.
  (void)reader.run(
      "SELECT json_remove(record, '$.caller_tag') FROM (SELECT record, started_us FROM locations WHERE "
      "call_id = ?1 AND started_us >= ?2 "
      "AND (?3 = '' OR ifnull(json_extract(record, '$.caller_tag'), ?3) = ?3) ORDER BY started_us DESC LIMIT "
      "1000) ORDER BY started_us",
      {call["call_id"].text(), call["started_us"].integer(), tag},
      [&](const Database::Row& row) { locations->push(parsed(row.text(0))); });
}

int64_t CallStore::count_between(int64_t from_us, int64_t to_us, int64_t most) const {
  const std::lock_guard lock(writing_);
  return writer_.integer(
      "SELECT count(*) FROM (SELECT 1 FROM calls WHERE started_us BETWEEN ? AND ? AND NOT test LIMIT ?)",
      {from_us, to_us, most});
}

}  // namespace sos::control
