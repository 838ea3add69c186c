#include "system/files.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <array>
#include <ctime>

namespace sos::system {
namespace {

tl::unexpected<std::string> failure(std::string_view action, const std::string& path) {
  return tl::make_unexpected(fmt::format("cannot {} {}: {}", action, path, last_error()));
}

}  // namespace

Result<std::string> read_file(const std::string& path) {
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file.is_open()) return failure("read", path);
  std::string content;
  std::array<char, 65536> block;
  while (content.size() <= largest_file) {
    const ssize_t size = read(file.get(), block.data(), block.size());
    if (size == 0) return content;
    if (size < 0 && errno != EINTR) return failure("read", path);
    if (size > 0) content.append(block.data(), static_cast<size_t>(size));
  }
  errno = EFBIG;
  return failure("read", path);
}

Result<> replace_file(const std::string& path, std::string_view content, mode_t mode) {
  const std::string temporary = path + ".new";
  unlink(temporary.c_str());
  const Descriptor file(open(temporary.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode));
  if (!file.is_open()) return failure("write", path);
  while (!content.empty()) {
    const ssize_t size = write(file.get(), content.data(), content.size());
    if (size < 0 && errno != EINTR) {
      auto failed = failure("write", path);
      unlink(temporary.c_str());  // it would keep the disk full
      return failed;
    }
    if (size > 0) content.remove_prefix(static_cast<size_t>(size));
  }
  if (fsync(file.get()) != 0 || rename(temporary.c_str(), path.c_str()) != 0) return failure("write", path);
  sync_folder_of(path);
  return {};
}

void sync_folder_of(const std::string& path) {
  const size_t slash = path.rfind('/');
  const Descriptor folder(
      open(slash == std::string::npos ? "." : path.substr(0, slash + 1).c_str(), O_RDONLY | O_CLOEXEC));
  if (folder.is_open()) fsync(folder.get());
}

bool exists(const std::string& path) { return access(path.c_str(), F_OK) == 0; }

std::string set_aside(const std::string& path) {
  const std::string kept = fmt::format("{}.set-aside-{}", path, std::time(nullptr));
  return rename(path.c_str(), kept.c_str()) == 0 ? "it is now " + kept : failure("rename", path).value();
}

void make_directories(const std::string& path) {
  for (size_t end = path.find('/', 1);; end = path.find('/', end + 1)) {
    const std::string part = path.substr(0, end);
    if (mkdir(part.c_str(), end == std::string::npos ? 0750 : 0755) != 0 && errno != EEXIST)
      checked(-1, "cannot create " + part);
    if (end == std::string::npos) return;
  }
}

Descriptor lock_file(const std::string& path, const std::string& holder) {
  Descriptor file(checked(open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0600), "cannot open " + path));
  // Retry for a second: a daemon that was just killed may still hold the lock.
  for (int tries = 0; flock(file.get(), LOCK_EX | LOCK_NB) != 0; ++tries) {
    if (tries == 100)
      throw std::runtime_error(
          fmt::format("another {} holds {}; give each node its own run_dir", holder, path));
    usleep(10000);
  }
  return file;
}

}  // namespace sos::system
