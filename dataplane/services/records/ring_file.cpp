#include "dataplane/services/records/ring_file.h"

#include <unistd.h>

#include <cstdio>
#include <optional>

#include "system/log.h"

namespace sos::records {
namespace {

// If they do not all fit, the oldest are lost.
void copy_entries(const StoredRing& from, StoredRing& to, Counters& counters) {
  to.note_clock_offset(from.clock_offset());
  for (uint64_t position = from.head(); position < from.tail();) {
    const StoredRing::Entry entry = from.read(position);
    position = entry.next;
    if (entry.bytes.empty()) counters.add(Counter::records_damaged);
    while (!entry.bytes.empty() && !to.push(entry.bytes)) {
      counters.add(Counter::records_lost);
      if (to.empty()) break;
      to.free_before(to.read(to.head()).next);
    }
  }
}

// The file gets its name only when it is complete, so a crash leaves either the predecessor or all of it.
system::Result<StoredRing> create_ring(const std::string& path, size_t capacity,
                                       const std::optional<StoredRing>& predecessor, Counters& counters) {
  const std::string temporary = path + ".new";
  auto ring =
      system::MappedFile::create(temporary, StoredRing::header_size + capacity).map(StoredRing::format);
  if (!ring) return ring;
  if (predecessor) copy_entries(*predecessor, *ring, counters);
  if (std::rename(temporary.c_str(), path.c_str()) == 0) return ring;
  const std::string error = fmt::format("cannot create {}: {}", path, system::last_error());
  unlink(temporary.c_str());
  return tl::make_unexpected(error);
}

}  // namespace

StoredRing open_ring(const std::string& path, size_t capacity, Counters& counters) {
  std::optional<StoredRing> found;
  if (system::exists(path)) {
    if (auto attached = system::MappedFile::open(path).and_then(StoredRing::attach)) {
      found = std::move(*attached);
    } else {
      log::warning("the call records in {} are lost: {}; {}", path, attached.error(),
                   system::set_aside(path));
      counters.add(Counter::records_damaged);
    }
  }
  if (found && found->capacity() == capacity) return std::move(*found);

  auto created = create_ring(path, capacity, found, counters);
  if (created) return std::move(*created);
  if (found) {
    log::warning("{}; {} keeps its old size", created.error(), path);
    return std::move(*found);
  }
  log::warning("{}; call records that control has not stored will not survive a restart", created.error());
  counters.add(Counter::record_files_missing);
  return StoredRing::format(system::MappedFile::anonymous(StoredRing::header_size + capacity));
}

}  // namespace sos::records
