// Memory that outlasts the process, because it is a file's.
#pragma once

#include <span>
#include <string>
#include <utility>

#include "system/files.h"

namespace sos::system {

// Owns a writable, shared mapping of a whole file. A store to bytes() is in the file at once, even if the
// process is killed next. Nothing is synced, so this does not protect against a power failure.
class MappedFile {
 public:
  // Makes a file of `size` zeros that only its owner can read, in place of any file with that path. Its space
  // is reserved and its pages are mapped now, so a file system that fills up later cannot cause SIGBUS.
  static Result<MappedFile> create(const std::string& path, size_t size);
  // Maps an existing file, of whatever size it has, with the same guarantee. An empty file is an error.
  static Result<MappedFile> open(const std::string& path);
  // Zeroed memory with no file behind it, for when create() has failed. Throws std::bad_alloc.
  static MappedFile anonymous(size_t size);

  MappedFile() = default;
  MappedFile(MappedFile&& other) noexcept
      : bytes_(std::exchange(other.bytes_, {})), is_file_(other.is_file_) {}
  MappedFile& operator=(MappedFile&& other) noexcept {
    std::swap(bytes_, other.bytes_);
    std::swap(is_file_, other.is_file_);
    return *this;
  }
  ~MappedFile();

  // Aligned to a page. The address does not change when the object is moved.
  std::span<char> bytes() const { return bytes_; }
  bool is_file() const { return is_file_; }

 private:
  MappedFile(std::span<char> bytes, bool is_file) : bytes_(bytes), is_file_(is_file) {}
  static Result<MappedFile> reserve_and_map(const Descriptor& file, size_t size, const std::string& path);

  std::span<char> bytes_;
  bool is_file_ = false;
};

}  // namespace sos::system
