#include "dataplane/services/journal/file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/uio.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "parsers/text/hex.h"
#include "system/log.h"

namespace sos::journal {
namespace {

std::array<uint8_t, 16> read_boot_id() {
  std::string digits = system::read_file("/proc/sys/kernel/random/boot_id").value_or("");
  std::erase_if(digits, [](char c) { return text::hex_value(c) < 0; });
  std::array<uint8_t, 16> id{};
  if (!text::from_hex(digits, id)) text::from_hex(text::random_id() + text::random_id(), id);
  return id;
}

// A copy of a file of any size, in memory of its own. It is empty if the file cannot be read.
class FileContents {
 public:
  explicit FileContents(int descriptor) {
    struct stat status {};
    size_ = fstat(descriptor, &status) == 0 ? static_cast<size_t>(status.st_size) : 0;
    // The file is read instead of mapped, so that a bad sector gives an error and not SIGBUS.
    bytes_ = mmap(nullptr, size_, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (ssize_t more = 1; bytes_ != MAP_FAILED && more > 0 && read_ < size_;) {
      more = ::read(descriptor, static_cast<char*>(bytes_) + read_, size_ - read_);
      read_ += static_cast<size_t>(std::max<ssize_t>(more, 0));
    }
  }
  FileContents(const FileContents&) = delete;
  FileContents& operator=(const FileContents&) = delete;
  ~FileContents() {
    if (bytes_ != MAP_FAILED) munmap(bytes_, size_);  // unlike free(), this leaves no keys in memory
  }
  std::string_view view() const {
    return read_ > 0 ? std::string_view(static_cast<char*>(bytes_), read_) : "";
  }

 private:
  void* bytes_;
  size_t size_;
  size_t read_ = 0;
};

}  // namespace

Clocks read_clocks() {
  static const std::array<uint8_t, 16> boot = read_boot_id();
  return {boot, std::chrono::steady_clock::now(), std::chrono::system_clock::now().time_since_epoch()};
}

void File::load(const Clocks& now, const LaterChanges& later,
                const std::function<void(const std::vector<output::SavedState>&)>& use) {
  if (!system::exists(path_)) return;
  system::Descriptor descriptor(open(path_.c_str(), O_RDWR | O_CLOEXEC));
  if (!descriptor.is_open()) descriptor = system::Descriptor(open(path_.c_str(), O_RDONLY | O_CLOEXEC));
  const FileContents file(descriptor.get());
  const Contents contents = read(file.view(), key_fingerprint_, now, later);
  if (!contents.fault.empty()) {
    return log::warning("{} {}; {}. Phones count as unregistered until they register again", path_,
                        contents.fault, system::set_aside(path_));
  }
  use(contents.alive);
  if (ftruncate(descriptor.get(), static_cast<off_t>(contents.usable_size)) == 0)
    current_ = {std::move(descriptor), contents.usable_size};
  // After a failure, the next rewrite makes up for it.
  if (!contents.later.empty()) (void)append(now, contents.later);
}

bool File::Open::append(std::string_view head, std::string_view rest) {
  size_t end = size;
  while (!head.empty() || !rest.empty()) {
    const std::array pieces{iovec{const_cast<char*>(head.data()), head.size()},
                            iovec{const_cast<char*>(rest.data()), rest.size()}};
    const ssize_t result = pwritev(descriptor.get(), pieces.data(), pieces.size(), static_cast<off_t>(end));
    if (result <= 0) return false;
    const auto written = static_cast<size_t>(result);
    rest.remove_prefix(written - std::min(written, head.size()));
    head.remove_prefix(std::min(written, head.size()));
    end += written;
  }
  size = end;
  return true;
}

tl::unexpected<std::string> File::fail() {
  const std::string cause = system::last_error();
  drop_successor();
  return tl::make_unexpected("cannot write " + path_ + ": " + cause);
}

system::Result<> File::append(const Clocks& now, std::string_view changes) {
  const std::string head = block_head(now, changes);
  synced_ = false;
  if (current_.descriptor.is_open() && !current_.append(head, changes)) {
    const auto failure = fail();
    current_ = {};  // the file now ends in a partial block, which nothing may follow
    return failure;
  }
  if (has_successor() && !successor_.append(head, changes)) return fail();
  return {};
}

void File::sync() {
  if (!std::exchange(synced_, true) && current_.descriptor.is_open()) fdatasync(current_.descriptor.get());
}

system::Result<> File::begin_successor() {
  drop_successor();
  successor_ = {
      system::Descriptor(open(successor_path_.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600))};
  if (!has_successor() || !successor_.append(header(key_fingerprint_), "")) return fail();
  return {};
}

system::Result<> File::promote_successor() {
  if (fsync(successor_.descriptor.get()) != 0 || rename(successor_path_.c_str(), path_.c_str()) != 0)
    return fail();
  system::sync_folder_of(path_);
  current_ = std::exchange(successor_, {});
  return {};
}

void File::drop_successor() {
  successor_ = {};
  unlink(successor_path_.c_str());
}

}  // namespace sos::journal
