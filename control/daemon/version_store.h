// Every routing.json that has run on this node. SQLite has the outlines, and a folder beside it the large
// parts.
#pragma once

#include <mutex>
#include <optional>

#include "control/daemon/database.h"
#include "parsers/json/value.h"
#include "system/part_folder.h"

namespace sos::control {

struct Version {
  int64_t number = 0;
  config::RoutingFile file;
  int64_t release = 0;  // its number in a fleet; 0 if it came from no fleet
};

// A change made with --confirm-within: it is rolled back unless `sosctl confirm` comes in time. The SQLite
// table for it is named "probation".
struct PendingConfirmation {
  int64_t fallback = 0;    // the version to go back to
  int64_t deadline_s = 0;  // since 1970
  int64_t span_s = 0;
};

// Any thread may call any function.
class VersionStore {
 public:
  // Throws if the database cannot be opened, or is from a newer release. When it grows beyond `most_bytes`,
  // the files of the oldest versions are deleted and only their history entries stay. The newest three always
  // keep theirs. A country's service areas have 80 MB.
  explicit VersionStore(const std::string& path, int64_t most_bytes = int64_t{1} << 30);

  // The newest version up to `number`; nullopt if there is none, or its file has been deleted.
  std::optional<Version> at_most(int64_t number = INT64_MAX) const;
  std::optional<std::string> file_of_release(int64_t release) const;
  bool contains_file(const config::RoutingFile& file) const;
  // [{"version", "at", "who", "what"}, ...], the newest first.
  json::Value history(int64_t limit) const;
  // add() does this too. It is the step that may need much room.
  system::Result<> keep_parts(const config::RoutingFile& file) const { return parts_.store(file); }
  // Returns the new version's number, once it is on the disk.
  system::Result<int64_t> add(const config::RoutingFile& file, const std::string& who,
                              const std::string& what, int64_t release = 0);

  std::optional<PendingConfirmation> pending_confirmation() const;
  system::Result<> set_pending_confirmation(const std::optional<PendingConfirmation>& pending);

 private:
  std::optional<config::RoutingFile> load(std::string stored) const;
  void prune_old_files(int64_t newest);

  const int64_t most_bytes_;
  mutable std::mutex mutex_;
  Database database_;
  const system::PartFolder parts_;
};

}  // namespace sos::control
