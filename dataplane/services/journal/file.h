// The state file on disk. It only ever grows by whole blocks, or is replaced by a rename, so a crash at any
// instant leaves it usable.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "dataplane/services/journal/format.h"
#include "system/descriptor.h"
#include "system/files.h"

namespace sos::journal {

Clocks read_clocks();

class File {
 public:
  File(std::string path, uint32_t key_fingerprint)
      : path_(std::move(path)), key_fingerprint_(key_fingerprint) {}

  // Calls `use` with the saved state. A file that cannot be used is set aside, with a line in the log.
  // The `later` changes count too, and are appended to it.
  void load(const Clocks& now, const LaterChanges& later,
            const std::function<void(const std::vector<output::SavedState>&)>& use);

  // Appends one block to the file, and to its successor if there is one. A failure discards the successor.
  system::Result<> append(const Clocks& now, std::string_view changes);
  // False if there is no file yet, or after a failed write, until a successor is promoted.
  bool takes_blocks() const { return current_.descriptor.is_open(); }
  void sync();

  // The file is compacted by way of a successor. That starts empty, the caller appends all live state again,
  // and promote_successor() then renames it over the file.
  system::Result<> begin_successor();
  bool has_successor() const { return successor_.descriptor.is_open(); }
  system::Result<> promote_successor();
  void drop_successor();

  size_t size() const { return current_.size; }

 private:
  struct Open {
    system::Descriptor descriptor;
    size_t size = 0;
    bool append(std::string_view head, std::string_view rest);
  };
  tl::unexpected<std::string> fail();

  const std::string path_;
  const std::string successor_path_ = path_ + ".new";
  const uint32_t key_fingerprint_;
  Open current_, successor_;
  bool synced_ = true;
};

}  // namespace sos::journal
