#include "control/daemon/store.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sqlite3.h>

#include <initializer_list>

namespace sos::control {
namespace {

constexpr int64_t format = 1;
constexpr const char* schema = R"(
  BEGIN;
  CREATE TABLE versions (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    applied_at TEXT NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%SZ', 'now')),
    who TEXT NOT NULL,
    what TEXT NOT NULL,
    file TEXT NOT NULL);
  PRAGMA user_version = 1;
  COMMIT;)";

class Statement {
 public:
  Statement(sqlite3* database, const char* sql, std::initializer_list<std::string_view> values = {}) {
    sqlite3_stmt* prepared = nullptr;
    sqlite3_prepare_v2(database, sql, -1, &prepared, nullptr);
    statement_.reset(prepared);
    int position = 0;
    for (const std::string_view value : values)
      sqlite3_bind_text64(prepared, ++position, value.data(), value.size(), nullptr, SQLITE_UTF8);
    status_ = sqlite3_step(prepared);
  }

  bool has_row() const { return status_ == SQLITE_ROW; }
  bool is_done() const { return status_ == SQLITE_DONE; }
  int64_t integer(int column) const { return sqlite3_column_int64(statement_.get(), column); }
  std::string text(int column) const {
    const auto* bytes = reinterpret_cast<const char*>(sqlite3_column_text(statement_.get(), column));
    return {bytes, static_cast<size_t>(sqlite3_column_bytes(statement_.get(), column))};
  }

 private:
  std::unique_ptr<sqlite3_stmt, decltype(&sqlite3_finalize)> statement_{nullptr, sqlite3_finalize};
  int status_ = SQLITE_ERROR;
};

}  // namespace

void Store::Close::operator()(sqlite3* database) const { sqlite3_close(database); }

Store::Store(const std::string& path) : path_(path) {
  close(open(path.c_str(), O_CREAT | O_WRONLY | O_CLOEXEC, 0640));  // SQLite would let everyone read it
  sqlite3* database = nullptr;
  sqlite3_open(path.c_str(), &database);
  database_.reset(database);
  sqlite3_busy_timeout(database, 2000);
  const auto fail = [&](std::string_view why) {
    throw std::runtime_error(fmt::format(
        "cannot use {}: {}. If you move it away, control takes over the config that the dataplane runs", path,
        why));
  };
  int64_t found = 0;
  if (const Statement version(database, "PRAGMA user_version"); version.has_row()) {
    found = version.integer(0);
  } else {
    fail(sqlite3_errmsg(database));
  }
  if (found > format) fail("it is from a newer release");
  if (found == 0 && sqlite3_exec(database, schema, nullptr, nullptr, nullptr) != SQLITE_OK)
    fail(sqlite3_errmsg(database));
}

std::optional<Version> Store::latest() const {
  const Statement row(database_.get(), "SELECT number, file FROM versions ORDER BY number DESC LIMIT 1");
  if (!row.has_row()) return std::nullopt;
  return Version{row.integer(0), row.text(1)};
}

bool Store::has_ever_held(const std::string& file) const {
  return Statement(database_.get(), "SELECT 1 FROM versions WHERE file = ? LIMIT 1", {file}).has_row();
}

system::Result<int64_t> Store::add(const std::string& file, const std::string& who, const std::string& what) {
  const Statement insert(database_.get(), "INSERT INTO versions (who, what, file) VALUES (?, ?, ?)",
                         {who, what, file});
  if (!insert.is_done())
    return tl::make_unexpected(fmt::format("cannot write {}: {}", path_, sqlite3_errmsg(database_.get())));
  return sqlite3_last_insert_rowid(database_.get());
}

}  // namespace sos::control
