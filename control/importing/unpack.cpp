#include "control/importing/unpack.h"

#include <archive.h>
#include <archive_entry.h>

#include <algorithm>
#include <array>
#include <clocale>
#include <cstdlib>
#include <fstream>
#include <memory>
#include <stdexcept>

namespace sos::importing {
namespace {

namespace fs = std::filesystem;

constexpr size_t most_entries = 10000;
constexpr const char* too_much = "it unpacks to more than 256 MiB, which is the limit";

using Archive = std::unique_ptr<archive, int (*)(archive*)>;

// In the C locale libarchive gives no name that is not ASCII.
class Utf8Locale {
 public:
  Utf8Locale() : own_(newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr)), before_(uselocale(own_)) {}
  Utf8Locale(const Utf8Locale&) = delete;
  Utf8Locale& operator=(const Utf8Locale&) = delete;
  ~Utf8Locale() {
    uselocale(before_);
    if (own_ != nullptr) freelocale(own_);
  }

 private:
  locale_t own_, before_;
};

tl::unexpected<std::string> damage_of(const Archive& source) {
  const char* why = archive_error_string(source.get());
  return tl::make_unexpected(std::string("it cannot be unpacked: ") +
                             (why != nullptr ? why : "it is damaged"));
}

system::Result<std::string> read_entry(const Archive& source, size_t room) {
  std::string content;
  std::array<char, 65536> block{};
  while (const la_ssize_t size = archive_read_data(source.get(), block.data(), block.size())) {
    if (size < 0) return damage_of(source);
    content.append(block.data(), static_cast<size_t>(size));
    if (content.size() > room) return tl::make_unexpected(too_much);
  }
  return content;
}

// Empty for what is of no use, or would lie outside the folder. macOS adds a "._" twin to each file.
fs::path place_of(archive_entry* entry, size_t number) {
  const char* name = archive_entry_pathname(entry);
  if (archive_entry_filetype(entry) != AE_IFREG) return {};
  std::string written = name != nullptr ? name : std::to_string(number);
  std::replace(written.begin(), written.end(), '\\', '/');
  fs::path place = fs::path(written).lexically_normal().relative_path();
  const bool is_unwanted =
      place.empty() || *place.begin() == ".." || place.filename().string().starts_with("._");
  return is_unwanted ? fs::path() : place;
}

}  // namespace

ScratchFolder::ScratchFolder() {
  std::string name = fs::temp_directory_path() / "sosctl-XXXXXX";
  if (mkdtemp(name.data()) == nullptr)
    throw std::runtime_error("cannot make " + name + ": " + system::last_error());
  path_ = name;
}

ScratchFolder::~ScratchFolder() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
}

system::Result<fs::path> write_copy(std::string_view content, const fs::path& path) {
  std::error_code ignored;  // writing the file then fails
  fs::create_directories(path.parent_path(), ignored);
  if (std::ofstream(path, std::ios::binary) << content << std::flush) return path;
  return tl::make_unexpected("cannot write " + path.string() + ": " + system::last_error());
}

system::Result<std::string> gunzip(std::string_view bytes) {
  const Archive source(archive_read_new(), archive_read_free);
  archive_read_support_filter_gzip(source.get());
  archive_read_support_format_raw(source.get());
  archive_entry* entry = nullptr;
  if (archive_read_open_memory(source.get(), bytes.data(), bytes.size()) != ARCHIVE_OK ||
      archive_read_next_header(source.get(), &entry) != ARCHIVE_OK)
    return damage_of(source);
  return read_entry(source, system::largest_file);
}

system::Result<> unzip(std::string_view bytes, const fs::path& folder) {
  const Utf8Locale locale;
  const Archive source(archive_read_new(), archive_read_free);
  archive_read_support_format_zip_seekable(source.get());
  if (archive_read_open_memory(source.get(), bytes.data(), bytes.size()) != ARCHIVE_OK)
    return damage_of(source);
  size_t room = system::largest_file;
  for (size_t number = 1;; ++number) {
    archive_entry* entry = nullptr;
    const int status = archive_read_next_header(source.get(), &entry);
    if (status == ARCHIVE_EOF) return {};
    if (status < ARCHIVE_WARN) return damage_of(source);
    if (number > most_entries)
      return tl::make_unexpected("it has more than 10,000 entries, which is the limit");
    if (archive_entry_size(entry) > static_cast<la_int64_t>(room)) return tl::make_unexpected(too_much);
    const fs::path place = place_of(entry, number);
    if (place.empty()) continue;
    const auto content = read_entry(source, room);
    if (!content) return tl::make_unexpected(content.error());
    room -= content->size();
    if (const auto copy = write_copy(*content, folder / place); !copy)
      return tl::make_unexpected(copy.error());
  }
}

}  // namespace sos::importing
