// The files in run_dir in which the workers keep their pending emergency requests; see PendingStore.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "dataplane/base/counters.h"
#include "parsers/config/node.h"
#include "system/mapped_file.h"

namespace sos::workers {

class PendingFiles {
 public:
  // Opens the files that earlier processes have left, and makes a new one for each worker. A file that cannot
  // be used is logged and counted, and costs only its protection.
  PendingFiles(const config::Node& node, uint32_t key_fingerprint);

  // Empty if the worker's file could not be made.
  std::span<char> memory(size_t worker) const { return own_[worker].bytes(); }
  const std::vector<system::MappedFile>& earlier() const { return earlier_; }
  // Call it once every worker has taken its requests from them.
  void remove_earlier();

  const Counters& counters() const { return counters_; }

 private:
  Counters counters_;
  std::vector<system::MappedFile> earlier_, own_;
  std::vector<std::string> earlier_paths_;
};

}  // namespace sos::workers
