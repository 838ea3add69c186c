#include "dataplane/services/journal/change_rings.h"

#include <sodium.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <utility>

#include "dataplane/services/journal/file.h"
#include "parsers/text/hex.h"
#include "system/log.h"

namespace sos::journal {

using services::StoredRing;

// A change means nothing after a reboot or under another token key, so a file's name has both. The time in it
// sorts the files of several processes.
ChangeRings::ChangeRings(const std::string& run_dir, size_t workers, uint32_t key_fingerprint)
    : taken_(workers) {
  const Clocks now = read_clocks();
  const std::string ours = fmt::format("state-{}-{:08x}-", text::to_hex(now.boot), key_fingerprint);
  std::error_code error;
  for (std::filesystem::directory_iterator file(run_dir, error), end; file != end; file.increment(error)) {
    const std::string name = file->path().filename();
    if (name.starts_with("state-") && name.ends_with(".ring")) earlier_paths_.push_back(file->path());
  }
  std::ranges::sort(earlier_paths_);
  earlier_.reserve(earlier_paths_.size() *
                   capacity);  // a reallocation would leave keys behind in freed memory
  for (const std::string& path : earlier_paths_) {
    if (std::filesystem::path(path).filename().string().starts_with(ours)) {
      read_earlier(path);
    } else {
      unlink(path.c_str());
    }
  }

  constexpr size_t size = StoredRing::header_size + capacity;
  for (size_t worker = 0; worker < workers; ++worker) {
    auto file = system::MappedFile::create(
        fmt::format("{}/{}{:016x}-{}.ring", run_dir, ours, now.steady.time_since_epoch().count(), worker),
        size);
    if (!file) {
      log::warning("{}; a crash would lose this worker's latest registrations and calls", file.error());
      counters_.add(Counter::pending_files_missing);
    }
    rings_.push_back(StoredRing::format(file ? std::move(*file) : system::MappedFile::anonymous(size)));
  }
  note_block(now.steady);
}

// An entry that cannot be read is no fault: a crash may have come while it was being wiped.
void ChangeRings::read_earlier(const std::string& path) {
  const auto ring = system::MappedFile::open(path).and_then(StoredRing::attach);
  if (!ring) {
    log::warning("the latest changes of state, in {}, are lost: {}", path, ring.error());
    return counters_.add(Counter::state_not_restored);
  }
  if (ring->empty()) return void(unlink(path.c_str()));  // or starts that fail would fill run_dir
  earlier_starts_.emplace_back(ring->noted_time(), earlier_.size());
  for (uint64_t position = ring->head(); position < ring->tail();) {
    const StoredRing::Entry entry = ring->read(position);
    earlier_ += entry.bytes;
    position = entry.next;
  }
}

std::string_view ChangeRings::earlier(TimePoint last_block) const {
  for (const auto& [its_last_block, offset] : earlier_starts_) {
    if (its_last_block >= last_block) return std::string_view(earlier_).substr(offset);
  }
  return "";
}

void ChangeRings::note_block(TimePoint time) {
  for (StoredRing& ring : rings_) ring.note_time(time);
}

void ChangeRings::forget_earlier() {
  earlier_starts_.clear();
  sodium_memzero(earlier_.data(), earlier_.size());
  std::string().swap(earlier_);
}

void ChangeRings::remove_earlier() {
  for (const std::string& path : std::exchange(earlier_paths_, {})) unlink(path.c_str());
}

bool ChangeRings::push(size_t worker, const output::SavedState& change) {
  const ChangeHead head = head_of(change);
  const bool has_room = rings_[worker].push({head.data(), head.size()}, change.bytes);
  if (rings_[worker].used() > capacity / 16) wakeup_.raise();
  return has_room;
}

// Each block starts with another ring, so that a busy worker cannot starve the others.
size_t ChangeRings::take(std::string& block, size_t size) {
  size_t count = 0;
  for (size_t turn = 0; turn < rings_.size(); ++turn) {
    const size_t worker = (next_ring_ + turn) % rings_.size();
    for (const uint64_t end = rings_[worker].tail(); taken_[worker] < end && block.size() < size; ++count) {
      const StoredRing::Entry entry = rings_[worker].read(taken_[worker]);
      block += entry.bytes;
      taken_[worker] = entry.next;
    }
  }
  ++next_ring_;
  return count;
}

void ChangeRings::free_taken() {
  for (size_t worker = 0; worker < rings_.size(); ++worker) rings_[worker].wipe_before(taken_[worker]);
}

void ChangeRings::free_taken_if_half_full() {
  for (size_t worker = 0; worker < rings_.size(); ++worker) {
    if (rings_[worker].used() > capacity / 2) rings_[worker].wipe_before(taken_[worker]);
  }
}

}  // namespace sos::journal
