// Every routing.json that has run on this node, in SQLite.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "system/files.h"

struct sqlite3;

namespace sos::control {

struct Version {
  int64_t number = 0;
  std::string file;
};

// One thread at a time.
class Store {
 public:
  // Throws if the database cannot be opened, or is from a newer release.
  explicit Store(const std::string& path);

  std::optional<Version> latest() const;
  bool has_ever_held(const std::string& file) const;
  // Returns the new version's number, once it is on the disk.
  system::Result<int64_t> add(const std::string& file, const std::string& who, const std::string& what);

 private:
  struct Close {
    void operator()(sqlite3* database) const;
  };
  std::string path_;
  std::unique_ptr<sqlite3, Close> database_;
};

}  // namespace sos::control
