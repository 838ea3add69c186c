#include "dataplane/workers/pending_files.h"

#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <utility>

#include "dataplane/engine/engine.h"
#include "dataplane/services/journal/file.h"
#include "parsers/text/hex.h"
#include "system/log.h"

namespace sos::workers {
namespace {

bool has_no_calls(const system::MappedFile& file, uint32_t key_fingerprint) {
  const failover::EarlierStore store(file.bytes(), key_fingerprint);
  return store.is_usable() && std::ranges::none_of(store.slots(), &failover::PendingSlot::is_in_use);
}

}  // namespace

// The times in a file are those of the steady clock, and mean nothing after a reboot. So its name has the
// boot's id.
PendingFiles::PendingFiles(const config::Node& node, uint32_t key_fingerprint) {
  const std::string of_this_boot = fmt::format("pending-{}-", text::to_hex(journal::read_clocks().boot));
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(node.run_dir, error)) {
    const std::string name = entry.path().filename();
    if (!name.starts_with("pending-") || !name.ends_with(".calls")) continue;
    auto file = system::MappedFile::open(entry.path());
    // Without this, starts that fail would fill run_dir.
    if (!name.starts_with(of_this_boot) || (file && has_no_calls(*file, key_fingerprint))) {
      unlink(entry.path().c_str());
      continue;
    }
    earlier_paths_.push_back(entry.path());
    if (file) {
      earlier_.push_back(std::move(*file));
    } else {
      log::warning("{}; the pending calls in it are not resumed", file.error());
      counters_.add(Counter::pending_not_resumed);
    }
  }

  const std::string run = text::random_id();
  for (size_t worker = 0; worker < node.workers; ++worker) {
    auto file =
        system::MappedFile::create(fmt::format("{}/{}{}-{}.calls", node.run_dir, of_this_boot, run, worker),
                                   engine::Engine::pending_memory_size(node.tables));
    if (!file) {
      log::warning("{}; a crash would lose this worker's pending calls", file.error());
      counters_.add(Counter::pending_files_missing);
    }
    own_.push_back(file ? std::move(*file) : system::MappedFile());
  }
}

void PendingFiles::remove_earlier() {
  earlier_.clear();
  for (const std::string& path : std::exchange(earlier_paths_, {})) unlink(path.c_str());
}

}  // namespace sos::workers
