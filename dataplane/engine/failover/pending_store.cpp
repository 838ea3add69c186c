#include "dataplane/engine/failover/pending_store.h"

#include "dataplane/base/tables/checksum.h"

#include <sys/mman.h>

#include <algorithm>
#include <atomic>
#include <cstring>

namespace sos::failover {
namespace {

using tables::TextArena;

constexpr std::array<char, 16> magic{"sosrouter calls"};
constexpr uint32_t version = 1;
constexpr size_t page = 4096;
constexpr size_t checksum_size = sizeof(uint64_t);

struct alignas(64) Header {
  std::array<char, 16> magic;
  uint32_t version;
  uint32_t key_fingerprint;
  uint32_t slot_count;
};
static_assert(sizeof(Header) == 64 && sizeof(PendingSlot) == 64);

size_t text_size(const config::Tables& sizes) { return size_t{sizes.transaction_memory_mb} << 18; }
size_t slot_count(const config::Tables& sizes) {
  return std::min<size_t>(sizes.transactions, text_size(sizes) / 1024);
}
size_t text_offset(const config::Tables& sizes) {
  return (sizeof(Header) + slot_count(sizes) * sizeof(PendingSlot) + page - 1) / page * page;
}

std::span<PendingSlot> slots_in(std::span<char> memory, size_t count) {
  return {reinterpret_cast<PendingSlot*>(memory.data() + sizeof(Header)), count};
}

// With its checksum. Empty if `place` does not lie within the memory.
std::string_view bytes_at(std::span<const char> memory, uint64_t place) {
  const size_t offset = place >> 32;
  const size_t size = place & UINT32_MAX;
  if (size < checksum_size || offset + size > memory.size()) return {};
  return {memory.data() + offset, size};
}

}  // namespace

size_t PendingStore::memory_size(const config::Tables& sizes) {
  return text_offset(sizes) + text_size(sizes);
}

PendingStore::PendingStore(std::span<char> memory, const config::Tables& sizes, uint32_t key_fingerprint)
    : memory_(memory), arena_(memory.empty() ? memory : memory.subspan(text_offset(sizes))) {
  if (memory.empty()) return;
  slots_ = slots_in(memory, slot_count(sizes));
  free_.reserve(slots_.size());
  for (auto slot = static_cast<uint32_t>(slots_.size()); slot-- > 0;) free_.push_back(slot);
  const Header header{magic, version, key_fingerprint, static_cast<uint32_t>(slots_.size())};
  std::memcpy(memory.data(), &header, offsetof(Header, slot_count) + sizeof header.slot_count);
}

void PendingStore::prefault_memory() const {
  if (!is_on()) return;
  madvise(memory_.data(), sizeof(Header) + slots_.size_bytes(), MADV_POPULATE_WRITE);
  arena_.prefault_memory();
}

std::optional<uint32_t> PendingStore::take(uint64_t home) {
  if (free_.empty()) return std::nullopt;
  const uint32_t slot = free_.back();
  free_.pop_back();
  slots_[slot].home = home;
  return slot;
}

void PendingStore::free(uint32_t slot) {
  for (uint64_t& word : slots_[slot].parts) {
    if (word != 0) switch_to(word, 0);
  }
  free_.push_back(slot);
}

[[gnu::flatten]] bool PendingStore::put(uint32_t slot, Part part, std::string_view head,
                                        std::string_view tail) {
  const size_t size = head.size() + tail.size();
  const std::span<char> bytes = arena_.allocate(size + checksum_size);
  if (bytes.empty()) return false;
  head.copy(bytes.data(), head.size());
  tail.copy(bytes.data() + head.size(), tail.size());
  const uint64_t checksum = tables::checksum_of({bytes.data(), size});
  std::memcpy(bytes.data() + size, &checksum, checksum_size);
  switch_to(slots_[slot].parts[static_cast<size_t>(part)],
            static_cast<uint64_t>(bytes.data() - memory_.data()) << 32 | bytes.size());
  return true;
}

bool PendingStore::replace(uint32_t slot, Part part, std::string_view text) {
  uint64_t& word = slots_[slot].parts[static_cast<size_t>(part)];
  if (text.empty()) {
    switch_to(word, 0);
    return true;
  }
  const std::string_view stored = bytes_at(memory_, word);
  return (stored.size() == text.size() + checksum_size && stored.starts_with(text)) || put(slot, part, text);
}

// The fences keep the compiler from moving the writes of the new bytes, or the reuse of the old, across the
// switch.
void PendingStore::switch_to(uint64_t& word, uint64_t place) {
  std::string_view old = bytes_at(memory_, word);
  std::atomic_signal_fence(std::memory_order_seq_cst);
  std::atomic_ref(word).store(place, std::memory_order_relaxed);
  std::atomic_signal_fence(std::memory_order_seq_cst);
  arena_.release(old);
}

EarlierStore::EarlierStore(std::span<char> memory, uint32_t key_fingerprint) : memory_(memory) {
  Header header{};
  if (memory.size() < sizeof header) return;
  std::memcpy(&header, memory.data(), sizeof header);
  // A process that was killed as it started has written nothing.
  const bool is_blank = header.magic == decltype(magic){} && header.version == 0 && header.slot_count == 0;
  usable_ = is_blank || (header.magic == magic && header.version == version &&
                         header.key_fingerprint == key_fingerprint &&
                         header.slot_count <= (memory.size() - sizeof header) / sizeof(PendingSlot));
  if (usable_) slots_ = slots_in(memory, header.slot_count);
}

std::optional<EarlierStore::Parts> EarlierStore::read(const PendingSlot& slot) const {
  Parts parts;
  for (size_t part = 0; part < part_count; ++part) {
    if (slot.parts[part] == 0) continue;
    const std::string_view bytes = bytes_at(memory_, slot.parts[part]);
    if (bytes.empty()) return std::nullopt;
    parts[part] = bytes.substr(0, bytes.size() - checksum_size);
    uint64_t checksum = 0;
    std::memcpy(&checksum, bytes.data() + parts[part].size(), checksum_size);
    if (checksum != tables::checksum_of(parts[part])) return std::nullopt;
  }
  return parts;
}

}  // namespace sos::failover
