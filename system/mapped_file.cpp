#include "system/mapped_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <new>

namespace sos::system {
namespace {

tl::unexpected<std::string> cannot(std::string_view action, const std::string& path) {
  return tl::make_unexpected(fmt::format("cannot {} {}: {}", action, path, last_error()));
}

}  // namespace

Result<MappedFile> MappedFile::reserve_and_map(const Descriptor& file, size_t size, const std::string& path) {
  do {
    errno = posix_fallocate(file.get(), 0, static_cast<off_t>(size));
  } while (errno == EINTR);
  if (errno != 0) return cannot("reserve space for", path);
  void* memory = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, file.get(), 0);
  if (memory == MAP_FAILED) return cannot("map", path);
  return MappedFile({static_cast<char*>(memory), size}, true);
}

Result<MappedFile> MappedFile::create(const std::string& path, size_t size) {
  unlink(path.c_str());
  const Descriptor file(::open(path.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (!file.is_open()) return cannot("create", path);
  auto mapped = reserve_and_map(file, size, path);
  if (!mapped) unlink(path.c_str());
  return mapped;
}

Result<MappedFile> MappedFile::open(const std::string& path) {
  const Descriptor file(::open(path.c_str(), O_RDWR | O_NOFOLLOW | O_CLOEXEC));
  struct stat status {};
  if (!file.is_open() || fstat(file.get(), &status) != 0) return cannot("open", path);
  if (status.st_size == 0) return tl::make_unexpected(fmt::format("cannot map {}: it is empty", path));
  return reserve_and_map(file, static_cast<size_t>(status.st_size), path);
}

MappedFile MappedFile::anonymous(size_t size) {
  void* memory = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) throw std::bad_alloc();
  return MappedFile({static_cast<char*>(memory), size}, false);
}

MappedFile::~MappedFile() {
  if (!bytes_.empty()) munmap(bytes_.data(), bytes_.size());
}

}  // namespace sos::system
