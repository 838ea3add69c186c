#include "control/daemon/database.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sqlite3.h>

namespace sos::control {

void Database::Close::operator()(sqlite3* database) const { sqlite3_close_v2(database); }
void Database::Close::operator()(sqlite3_stmt* statement) const { sqlite3_finalize(statement); }

int64_t Database::Row::integer(int column) const { return sqlite3_column_int64(statement, column); }

std::string Database::Row::text(int column) const {
  const auto* bytes = reinterpret_cast<const char*>(sqlite3_column_text(statement, column));
  return bytes != nullptr ? std::string(bytes, static_cast<size_t>(sqlite3_column_bytes(statement, column)))
                          : "";
}

Database::TimeLimit::TimeLimit(const Database& database, int64_t milliseconds)
    : database_(database.database_.get()) {
  if (milliseconds <= 0) return;
  deadline_ = std::chrono::steady_clock::now() +
              std::chrono::milliseconds(std::min<int64_t>(milliseconds, INT32_MAX));
  constexpr int instructions_between_checks = 10000;
  sqlite3_progress_handler(
      database_, instructions_between_checks,
      [](void* self) { return static_cast<TimeLimit*>(self)->has_passed() ? 1 : 0; }, this);
}

Database::TimeLimit::~TimeLimit() { sqlite3_progress_handler(database_, 0, nullptr, nullptr); }

tl::unexpected<std::string> Database::failure() const {
  return tl::make_unexpected(fmt::format("cannot use {}: {}", path_, sqlite3_errmsg(database_.get())));
}

tl::expected<Database, Database::OpenError> Database::open(const std::string& path,
                                                           const std::vector<std::string>& migrations,
                                                           int page_size) {
  // SQLite's count of its memory takes a lock in each allocation. This works only before its first use.
  [[maybe_unused]] static const int is_uncounted = sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
  // SQLite would let everyone read a new file. An existing one must not be opened here: closing it would drop
  // the locks of this process's other connections, and another program could then delete their journal.
  if (const int made = ::open(path.c_str(), O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, 0640); made >= 0)
    close(made);
  Database result;
  sqlite3* opened = nullptr;
  sqlite3_open_v2(path.c_str(), &opened, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX,
                  nullptr);
  result.path_ = path;
  result.database_.reset(opened);
  sqlite3_busy_timeout(opened, 2000);
  const auto open_error = [&] {
    const int code = sqlite3_errcode(opened);
    return tl::make_unexpected(OpenError{
        result.failure().value(), code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR});
  };
  size_t version = 0;
  if (!result.run("PRAGMA user_version", {},
                  [&](const Row& row) { version = static_cast<size_t>(row.integer(0)); }))
    return open_error();
  if (version > migrations.size())
    return tl::make_unexpected(
        OpenError{fmt::format("cannot use {}: it is from a newer release", path), true});
  if (version == 0) (void)result.run(fmt::format("PRAGMA page_size = {}", page_size).c_str());
  for (; version < migrations.size(); ++version) {
    const std::string script =
        fmt::format("BEGIN; {}; PRAGMA user_version = {}; COMMIT", migrations[version], version + 1);
    if (sqlite3_exec(opened, script.c_str(), nullptr, nullptr, nullptr) != SQLITE_OK) return open_error();
  }
  return result;
}

sqlite3_stmt* Database::compiled(const char* sql) const {
  if (const auto known = statements_.find(std::string_view(sql)); known != statements_.end())
    return known->second.get();
  sqlite3_stmt* statement = nullptr;
  sqlite3_prepare_v3(database_.get(), sql, -1, SQLITE_PREPARE_PERSISTENT, &statement, nullptr);
  if (statement != nullptr) statements_[sql].reset(statement);
  return statement;
}

system::Result<> Database::run(const char* sql, Values values,
                               const std::function<void(const Row&)>& each) const {
  sqlite3_stmt* prepared = compiled(sql);
  if (prepared == nullptr) return failure();
  const auto reset = [](sqlite3_stmt* statement) {
    sqlite3_reset(statement);
    sqlite3_clear_bindings(statement);  // they point into `values`
  };
  const std::unique_ptr<sqlite3_stmt, decltype(reset)> in_use(prepared, reset);
  int position = 0;
  for (const auto& value : values) {
    if (const auto* text = std::get_if<std::string_view>(&value)) {
      sqlite3_bind_text64(prepared, ++position, text->empty() ? "" : text->data(), text->size(), nullptr,
                          SQLITE_UTF8);
    } else {
      sqlite3_bind_int64(prepared, ++position, std::get<int64_t>(value));
    }
  }
  int status = 0;
  while ((status = sqlite3_step(prepared)) == SQLITE_ROW) {
    if (each) each({prepared});
  }
  return status == SQLITE_DONE ? system::Result<>{} : failure();
}

void Database::define(const char* name, Predicate predicate) const {
  const auto call = [](sqlite3_context* context, int, sqlite3_value** arguments) {
    const auto text = [&](int place) {
      const auto* bytes = reinterpret_cast<const char*>(sqlite3_value_text(arguments[place]));
      return std::string_view(bytes, static_cast<size_t>(sqlite3_value_bytes(arguments[place])));
    };
    sqlite3_result_int(context,
                       reinterpret_cast<Predicate>(sqlite3_user_data(context))(text(0), text(1)) ? 1 : 0);
  };
  sqlite3_create_function(database_.get(), name, 2, SQLITE_UTF8 | SQLITE_DETERMINISTIC,
                          reinterpret_cast<void*>(predicate), call, nullptr, nullptr);
}

int64_t Database::integer(const char* sql, Values values) const {
  int64_t result = 0;
  (void)run(sql, values, [&](const Row& row) { result = row.integer(0); });
  return result;
}

int Database::changed_rows() const { return sqlite3_changes(database_.get()); }

system::Result<> Database::transaction(const std::function<system::Result<>()>& body) const {
  auto result = run("BEGIN IMMEDIATE").and_then(body).and_then([&] { return run("COMMIT"); });
  if (!result) (void)run("ROLLBACK");
  return result;
}

}  // namespace sos::control
