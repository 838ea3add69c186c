// gzip and zip, through libarchive.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>

#include "system/files.h"

namespace sos::importing {

// A folder that only this user can enter. It is removed with all that it holds.
class ScratchFolder {
 public:
  ScratchFolder();  // throws
  ScratchFolder(const ScratchFolder&) = delete;
  ScratchFolder& operator=(const ScratchFolder&) = delete;
  ~ScratchFolder();

  const std::filesystem::path& path() const { return path_; }

 private:
  std::filesystem::path path_;
};

// Makes the folders on the way too. Returns `path`.
system::Result<std::filesystem::path> write_copy(std::string_view content, const std::filesystem::path& path);

// Each stops as soon as it has more than 256 MiB, or a zip more than 10,000 entries.
system::Result<std::string> gunzip(std::string_view bytes);
// Makes only plain files and folders, and only below `folder`.
system::Result<> unzip(std::string_view bytes, const std::filesystem::path& folder);

}  // namespace sos::importing
