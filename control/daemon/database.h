// A SQLite file with a format version. One thread at a time.
#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <variant>

#include "system/files.h"

struct sqlite3;
struct sqlite3_stmt;

namespace sos::control {

// Only one thread at a time may use it.
class Database {
 public:
  using Values = std::initializer_list<std::variant<int64_t, std::string_view>>;
  struct Row {
    int64_t integer(int column) const;
    std::string text(int column) const;
    sqlite3_stmt* statement;
  };

  // While it lives, the database's statements fail once `milliseconds` have passed. 0 is no limit.
  class TimeLimit {
   public:
    TimeLimit(const Database& database, int64_t milliseconds);
    TimeLimit(const TimeLimit&) = delete;
    TimeLimit& operator=(const TimeLimit&) = delete;
    ~TimeLimit();

    bool has_passed() const { return deadline_ && std::chrono::steady_clock::now() > *deadline_; }

   private:
    sqlite3* database_;
    std::optional<std::chrono::steady_clock::time_point> deadline_;
  };

  struct OpenError {
    std::string why;
    bool is_permanent;  // the file is damaged or too new; a full disk or a lock is not permanent
  };

  // `migrations[n]` upgrades the schema from version n to n + 1; a new file has version 0. Only the owner and
  // the group can read a new file. `page_size` applies only to a new file.
  static tl::expected<Database, OpenError> open(const std::string& path,
                                                const std::vector<std::string>& migrations,
                                                int page_size = 4096);

  // Each distinct `sql` is compiled once and kept, so pass what varies as `values`. `each` may run other
  // statements, but not the same one.
  system::Result<> run(const char* sql, Values values = {},
                       const std::function<void(const Row&)>& each = nullptr) const;
  // Lets statements call `predicate` by this name. A NULL argument counts as an empty text.
  using Predicate = bool (*)(std::string_view, std::string_view);
  void define(const char* name, Predicate predicate) const;
  // The first column of the last row; 0 if there is none.
  int64_t integer(const char* sql, Values values = {}) const;
  // How many rows the last INSERT, UPDATE or DELETE changed.
  int changed_rows() const;
  // Commits if `body` succeeds, and rolls back if it fails.
  system::Result<> transaction(const std::function<system::Result<>()>& body) const;

 private:
  struct Close {
    void operator()(sqlite3* database) const;
    void operator()(sqlite3_stmt* statement) const;
  };
  tl::unexpected<std::string> failure() const;
  sqlite3_stmt* compiled(const char* sql) const;

  std::string path_;
  std::unique_ptr<sqlite3, Close> database_;
  mutable std::map<std::string, std::unique_ptr<sqlite3_stmt, Close>, std::less<>> statements_;
};

}  // namespace sos::control
