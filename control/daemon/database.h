// A SQLite file with a format version. One thread at a time.
#pragma once

#include <functional>
#include <memory>
#include <variant>

#include "system/files.h"

struct sqlite3;
struct sqlite3_stmt;

namespace sos::control {

class Database {
 public:
  using Values = std::initializer_list<std::variant<int64_t, std::string_view>>;
  struct Row {
    int64_t integer(int column) const;
    std::string text(int column) const;
    sqlite3_stmt* statement;
  };

  struct OpenError {
    std::string why;
    bool is_permanent;  // it is damaged or newer, whereas a full disk or a lock may pass
  };

  // `steps[n]` turns version n into version n + 1; a new file is of version 0. It is for its owner and group
  // alone.
  static tl::expected<Database, OpenError> open(const std::string& path,
                                                const std::vector<std::string>& migrations);

  system::Result<> run(const char* sql, Values values = {},
                       const std::function<void(const Row&)>& each = nullptr) const;
  // The first column of the last row; 0 if there is none.
  int64_t integer(const char* sql, Values values = {}) const;
  // All of `body`, or nothing.
  system::Result<> transaction(const std::function<system::Result<>()>& body) const;

 private:
  struct Close {
    void operator()(sqlite3* database) const;
  };
  tl::unexpected<std::string> failure() const;

  std::string path_;
  std::unique_ptr<sqlite3, Close> database_;
};

}  // namespace sos::control
