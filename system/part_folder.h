// A folder with the large parts of routing.json files, each in a file that is named for its digest.
#pragma once

#include <functional>
#include <mutex>
#include <set>
#include <string>
#include <utility>

#include "parsers/config/routing_file.h"
#include "system/files.h"

namespace sos::system {

// Any thread may call any function.
class PartFolder {
 public:
  explicit PartFolder(std::string path) : path_(std::move(path)) {}

  // Writes those parts of the file that are not known to be there, and intact.
  Result<> store(const config::RoutingFile& file) const;
  // Gives the file the text of that part, if it lacks it. Fails if that is missing or damaged.
  Result<> load(config::RoutingFile& file, config::RoutingFile::Section section) const;
  Result<> load(config::RoutingFile& file) const;

  // Where a file of the caller's may lie that is removed along with the part.
  std::string path_of(const std::string& digest, std::string_view suffix) const;
  void remove_unless(const std::function<bool(const std::string& digest)>& is_needed) const;
  int64_t bytes() const;

 private:
  const std::string path_;
  mutable std::mutex mutex_;
  mutable std::set<std::string> intact_;  // the digests that this process has written or checked
};

}  // namespace sos::system
