#include "control/daemon/version_store.h"
#include "system/log.h"

namespace sos::control {
namespace {

using Row = Database::Row;

Database open_versions(const std::string& path) {
  auto database = Database::open(path, {R"(
    CREATE TABLE versions (
      number INTEGER PRIMARY KEY AUTOINCREMENT,
      applied_at TEXT NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%SZ', 'now')),
      who TEXT NOT NULL,
      what TEXT NOT NULL,
      file TEXT NOT NULL);
    CREATE TABLE probation (id INTEGER PRIMARY KEY, fallback INTEGER NOT NULL, deadline_s INTEGER NOT NULL, span_s INTEGER NOT NULL))",
                                        "ALTER TABLE versions ADD COLUMN release INTEGER NOT NULL DEFAULT 0; "
                                        "CREATE INDEX by_release ON versions (release)"});
  if (!database)
    throw std::runtime_error(
        database.error().why +
        (database.error().is_permanent
             ? ". If you move it away, control takes over the config that the dataplane runs"
             : ""));
  return std::move(*database);
}

}  // namespace

VersionStore::VersionStore(const std::string& path, int64_t most_bytes)
    : most_bytes_(most_bytes), database_(open_versions(path)), parts_(path + "-parts") {}

std::optional<config::RoutingFile> VersionStore::load(std::string stored) const {
  if (stored.empty()) return std::nullopt;
  config::RoutingFile file = config::RoutingFile::of(std::move(stored));
  const auto loaded = parts_.load(file);
  if (loaded) return file;
  log::warning("a stored version is not whole: {}", loaded.error());
  return std::nullopt;
}

std::optional<Version> VersionStore::at_most(int64_t number) const {
  const std::lock_guard lock(mutex_);
  std::optional<Version> found;
  (void)database_.run(
      "SELECT number, file, release FROM versions WHERE number <= ? ORDER BY number DESC LIMIT 1", {number},
      [&](const Row& row) {
        if (auto file = load(row.text(1))) found = {row.integer(0), std::move(*file), row.integer(2)};
      });
  return found;
}

std::optional<std::string> VersionStore::file_of_release(int64_t release) const {
  const std::lock_guard lock(mutex_);
  std::optional<std::string> found;
  (void)database_.run("SELECT file FROM versions WHERE release = ? ORDER BY number DESC LIMIT 1", {release},
                      [&](const Row& row) {
                        if (const auto file = load(row.text(0))) found = file->whole();
                      });
  return found;
}

// Release 0.1.0 stored each file whole.
bool VersionStore::contains_file(const config::RoutingFile& file) const {
  const std::lock_guard lock(mutex_);
  return database_.integer("SELECT 1 FROM versions WHERE file IN (?, ?) LIMIT 1",
                           {file.outline, file.whole()}) != 0;
}

json::Value VersionStore::history(int64_t limit) const {
  const std::lock_guard lock(mutex_);
  json::Value versions = json::Value::array();
  (void)database_.run(
      "SELECT number, applied_at, who, what FROM versions ORDER BY number DESC LIMIT ?", {limit},
      [&](const Row& row) {
        versions.push(json::Value::object(
            {{"version", row.integer(0)}, {"at", row.text(1)}, {"who", row.text(2)}, {"what", row.text(3)}}));
      });
  return versions;
}

system::Result<int64_t> VersionStore::add(const config::RoutingFile& file, const std::string& who,
                                          const std::string& what, int64_t release) {
  const std::lock_guard lock(mutex_);
  if (const auto stored = parts_.store(file); !stored) return tl::make_unexpected(stored.error());
  return database_
      .run("INSERT INTO versions (who, what, file, release) VALUES (?, ?, ?, ?)",
           {who, what, file.outline, release})
      .map([&] {
        const int64_t number = database_.integer("SELECT last_insert_rowid()");
        prune_old_files(number);
        return number;
      });
}

void VersionStore::prune_old_files(int64_t newest) {
  const auto used = [&] {
    return (database_.integer("PRAGMA page_count") - database_.integer("PRAGMA freelist_count")) *
               database_.integer("PRAGMA page_size") +
           parts_.bytes();
  };
  while (used() > most_bytes_) {
    const int64_t oldest =
        database_.integer("SELECT number FROM versions WHERE file != '' ORDER BY number LIMIT 1");
    if (oldest == 0 || oldest > newest - 3 ||
        !database_.run("UPDATE versions SET file = '' WHERE number = ?", {oldest}))
      return;
    parts_.remove_unless([&](const std::string& digest) {
      bool is_needed = false;  // but if the query fails, the part stays
      return !database_.run("SELECT 1 FROM versions WHERE instr(file, ?) ORDER BY number DESC LIMIT 1",
                            {digest}, [&](const Row&) { is_needed = true; }) ||
             is_needed;
    });
  }
}

std::optional<PendingConfirmation> VersionStore::pending_confirmation() const {
  const std::lock_guard lock(mutex_);
  std::optional<PendingConfirmation> found;
  (void)database_.run("SELECT fallback, deadline_s, span_s FROM probation", {}, [&](const Row& row) {
    found = {row.integer(0), row.integer(1), row.integer(2)};
  });
  return found;
}

system::Result<> VersionStore::set_pending_confirmation(const std::optional<PendingConfirmation>& pending) {
  const std::lock_guard lock(mutex_);
  if (!pending) return database_.run("DELETE FROM probation");
  return database_.run("REPLACE INTO probation VALUES (1, ?, ?, ?)",
                       {pending->fallback, pending->deadline_s, pending->span_s});
}

}  // namespace sos::control
