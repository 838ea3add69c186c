#include "dataplane/services/stored_ring.h"

#include <fmt/core.h>

#include <sodium.h>
#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstdio>
#include <cstring>
#include <optional>

#include "dataplane/base/tables/checksum.h"
#include "dataplane/base/tables/large.h"
#include "parsers/inet/address.h"
#include "system/log.h"

namespace sos::services {
namespace {

constexpr std::string_view ring_magic = "sosrouter queue\n";
constexpr uint64_t last_position = uint64_t{1} << 62;

struct EntryHead {
  uint32_t size = 0;
  uint32_t checksum = 0;
};
// An entry never wraps round. In place of a size, this says that the entry is at the start of the ring.
constexpr uint32_t wrap_mark = UINT32_MAX;

uint64_t footprint_of(uint64_t size) { return sizeof(EntryHead) + (size + 7) / 8 * 8; }

// The position is part of it, so that an entry from an earlier lap does not pass.
uint32_t checksum_of(std::string_view bytes, uint64_t position) {
  return static_cast<uint32_t>(tables::checksum_of(bytes, position));
}

}  // namespace

struct StoredRing::Header {
  std::array<char, ring_magic.size()> magic;
  uint64_t version;
  uint64_t capacity;
  int64_t clock_offset_ns;    // the consumer writes this
  int64_t noted_time_ns;      // and this
  alignas(64) uint64_t tail;  // the producer writes this
  alignas(64) uint64_t head;  // the consumer writes this
};

StoredRing::Header& StoredRing::header() const {
  static_assert(sizeof(Header) == header_size && std::endian::native == std::endian::little);
  return *reinterpret_cast<Header*>(memory_.bytes().data());
}

StoredRing StoredRing::format(system::MappedFile memory) {
  StoredRing ring(std::move(memory));
  ring_magic.copy(ring.header().magic.data(), ring_magic.size());
  ring.header().version = version;
  ring.header().capacity = ring.capacity_;
  return ring;
}

system::Result<StoredRing> StoredRing::attach(system::MappedFile memory) {
  const std::string_view bytes(memory.bytes().data(), memory.bytes().size());
  if (bytes.size() <= header_size || !bytes.starts_with(ring_magic))
    return tl::make_unexpected("it is not one of our queues");
  StoredRing ring(std::move(memory));
  const Header& header = ring.header();
  if (header.version > version) return tl::make_unexpected("it is from a newer release");
  if (header.version != version || header.capacity != ring.capacity_ || header.tail > last_position ||
      header.head > header.tail || header.tail - header.head > header.capacity ||
      (header.capacity | header.head | header.tail) % 8 != 0)
    return tl::make_unexpected("its header is damaged");
  return ring;
}

uint64_t StoredRing::head() const { return std::atomic_ref(header().head).load(std::memory_order_acquire); }

uint64_t StoredRing::tail() const { return std::atomic_ref(header().tail).load(std::memory_order_acquire); }

void StoredRing::free_before(uint64_t position) {
  std::atomic_ref(header().head).store(position, std::memory_order_release);
}

void StoredRing::wipe_before(uint64_t position) {
  // The sizes stay, so that the entries behind these can still be found if the process dies now.
  for (uint64_t next = head(); next < position;) {
    const Entry entry = locate(next).entry;
    if (!entry.bytes.empty()) sodium_memzero(const_cast<char*>(entry.bytes.data()), entry.bytes.size());
    next = entry.next;
  }
  free_before(position);
}

bool StoredRing::push(std::string_view first, std::string_view second) {
  const size_t size = first.size() + second.size();
  const uint64_t position = tail(), offset = position % capacity_, needed = footprint_of(size);
  const uint64_t skipped = capacity_ - offset < needed ? capacity_ - offset : 0;
  if (position + skipped + needed - head() > capacity_) return false;
  if (skipped > 0) std::memcpy(at(offset), &wrap_mark, sizeof wrap_mark);
  char* const entry = at(skipped > 0 ? 0 : offset);
  char* const bytes = entry + sizeof(EntryHead);
  first.copy(bytes, first.size());
  second.copy(bytes + first.size(), second.size());
  // A worker's entry is one piece that is still in its cache, which the ring's memory is not.
  const std::string_view whole = second.empty() ? first : std::string_view(bytes, size);
  const EntryHead entry_head{static_cast<uint32_t>(size), checksum_of(whole, position + skipped)};
  std::memcpy(entry, &entry_head, sizeof entry_head);
  std::atomic_ref(header().tail).store(position + skipped + needed, std::memory_order_release);
  // The next entry is likely to be as long as this one.
  const uint64_t next = (skipped > 0 ? 0 : offset) + needed;
  tables::prefetch(at(next), std::min(needed, capacity_ - next));
  return true;
}

StoredRing::Unchecked StoredRing::locate(uint64_t position) const {
  const uint64_t end = tail();
  uint64_t offset = position % capacity_;
  EntryHead entry_head;
  std::memcpy(&entry_head, at(offset), sizeof entry_head);
  if (entry_head.size == wrap_mark) {
    position += capacity_ - std::exchange(offset, 0);
    std::memcpy(&entry_head, at(0), sizeof entry_head);
  }
  const uint64_t needed = footprint_of(entry_head.size);
  if (entry_head.size == 0 || needed > capacity_ - offset || position + needed > end) return {{{}, end}};
  return {
      {{at(offset) + sizeof entry_head, entry_head.size}, position + needed}, position, entry_head.checksum};
}

StoredRing::Entry StoredRing::read(uint64_t position) const {
  const auto [entry, start, checksum] = locate(position);
  return !entry.bytes.empty() && checksum_of(entry.bytes, start) == checksum ? entry : Entry{{}, entry.next};
}

Duration StoredRing::clock_offset() const {
  return std::clamp(Duration(header().clock_offset_ns), Duration::min() / 2, Duration::max() / 2);
}

void StoredRing::note_clock_offset(Duration offset) { header().clock_offset_ns = offset.count(); }

TimePoint StoredRing::noted_time() const { return TimePoint(Duration(header().noted_time_ns)); }

void StoredRing::note_time(TimePoint time) { header().noted_time_ns = time.time_since_epoch().count(); }

}  // namespace sos::services
