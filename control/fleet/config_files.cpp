#include "control/fleet/config_files.h"

#include <fmt/core.h>
#include <sodium.h>
#include <zstd.h>

#include <set>

#include "parsers/text/hex.h"

namespace sos::fleet {
namespace {

constexpr int64_t piece_size = int64_t{512} << 10;  // etcd takes 1.5 MiB by default
constexpr int64_t largest_file = int64_t{256} << 20;
const std::string files_prefix = "files/1/";  // the number is the version of this layout

std::string piece_key(const StoredFile& stored, int64_t offset) {
  return fmt::format("{}{}/{:06}", files_prefix, stored.folder, offset / piece_size);
}

// A folder's name starts with the ledger revision that its writer intends to replace. If the name sorts
// before this prefix, that revision is gone, so the writer's compare-and-swap has either succeeded or can no
// longer succeed.
std::string folder_start(const View& view) { return fmt::format("{:019}", view.ledger_revision); }

}  // namespace

std::string digest_of(std::string_view file) {
  std::array<uint8_t, 16> digest;
  crypto_generichash(digest.data(), digest.size(), reinterpret_cast<const uint8_t*>(file.data()), file.size(),
                     nullptr, 0);
  return text::to_hex(digest);
}

Result<StoredFile> ConfigFiles::store(std::string_view file, const View& view) const {
  std::string packed(ZSTD_compressBound(file.size()), '\0');
  const size_t size =
      ZSTD_compress(packed.data(), packed.size(), file.data(), file.size(), ZSTD_CLEVEL_DEFAULT);
  if (ZSTD_isError(size) != 0) return tl::make_unexpected(ZSTD_getErrorName(size));
  packed.resize(size);
  StoredFile stored{folder_start(view) + "-" + text::random_id(), digest_of(file), std::ssize(file),
                    std::ssize(packed)};
  for (int64_t offset = 0; offset < stored.stored_size; offset += piece_size) {
    const auto put = etcd_.put(piece_key(stored, offset),
                               std::string_view(packed).substr(static_cast<size_t>(offset), piece_size));
    if (!put) return tl::make_unexpected(put.error());
  }
  return stored;
}

Result<std::optional<std::string>> ConfigFiles::fetch(const StoredFile& stored) const {
  if (stored.size <= 0 || stored.size > largest_file || stored.stored_size > 2 * largest_file)
    return std::nullopt;
  std::string packed;
  for (int64_t offset = 0; offset < stored.stored_size; offset += piece_size) {
    const auto piece = etcd_.read(piece_key(stored, offset));
    if (!piece) return tl::make_unexpected(piece.error());
    if (piece->empty()) return std::nullopt;
    packed += piece->front().value;
  }
  std::string file(static_cast<size_t>(stored.size), '\0');
  if (ZSTD_decompress(file.data(), file.size(), packed.data(), packed.size()) != file.size() ||
      digest_of(file) != stored.digest)
    return std::nullopt;
  return file;
}

Result<> ConfigFiles::remove_unused(const View& view) const {
  std::set<std::string> skipped_folders;
  for (const Release& release : view.ledger.releases) {
    if (release.stopped.empty()) skipped_folders.insert(release.file.folder);
  }
  if (view.ledger.rollout) skipped_folders.insert(view.ledger.rollout->release.file.folder);
  const auto pieces = etcd_.read(files_prefix, Etcd::Part::keys);
  if (!pieces) return tl::make_unexpected(pieces.error());
  for (const Etcd::Entry& piece : *pieces) {
    const std::string folder(text::before<'/'>(text::from(piece.key, files_prefix.size())));
    if (folder >= folder_start(view) || !skipped_folders.insert(folder).second) continue;
    if (auto erased = etcd_.erase_all(files_prefix + folder + "/"); !erased) return erased;
  }
  return {};
}

}  // namespace sos::fleet
