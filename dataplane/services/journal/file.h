// The state file on disk. It only ever grows by whole blocks, or is replaced by a rename, so a crash at any
// instant leaves it usable.
#pragma once

#include <functional>

#include "dataplane/services/journal/format.h"
#include "system/descriptor.h"
#include "system/files.h"

namespace sos::journal {

Clocks read_clocks();

class File {
 public:
  File(std::string path, uint32_t key_fingerprint)
      : path_(std::move(path)), key_fingerprint_(key_fingerprint) {}

  // Gives `use` what is saved. A file that cannot be used is set aside, with a line in the log.
  void load(const std::function<void(const std::vector<output::SavedState>&)>& use);

  // Also to the successor, if there is one. After a failure the successor is gone.
  system::Result<> append(std::string_view changes);
  void sync();

  // A successor starts empty, and takes the file's place once all that is alive has been appended again.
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
