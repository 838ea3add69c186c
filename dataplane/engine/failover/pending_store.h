// The memory in which one worker keeps its pending emergency requests, so that they outlast the process. The
// dataplane maps a file there. docs/architecture.md has the format.
//
// The process may be killed between any two instructions. So no part is changed in place: its new bytes are
// written elsewhere, and then one word is switched to them.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "dataplane/base/tables/text_arena.h"
#include "parsers/config/node.h"

namespace sos::failover {

// A slot is in use while it has `progress`. So that part is written last, and removed first.
enum class Part : uint8_t { progress, request, role, referrals, held_response, last_response };
constexpr size_t part_count = static_cast<size_t>(Part::last_response) + 1;

// What a request has been through since a process last lived with it for two seconds.
struct Restarts {
  uint32_t all = 0;
  uint32_t suspicious = 0;  // the process ended while it was working on this very request
};

struct PendingSlot {
  uint64_t home;  // the hash that chooses its worker
  Restarts restarts;
  // For each part, its offset in the memory times 2^32 plus its size; 0 if it is absent.
  std::array<uint64_t, part_count> parts;

  bool is_in_use() const { return parts[static_cast<size_t>(Part::progress)] != 0; }
};

class PendingStore {
 public:
  static size_t memory_size(const config::Tables& sizes);
  // `memory` is zeroed, aligned to 64 bytes, and of memory_size(sizes). If it is empty, nothing is kept.
  PendingStore(std::span<char> memory, const config::Tables& sizes, uint32_t key_fingerprint);

  bool is_on() const { return !memory_.empty(); }
  // Returns nothing if all slots are in use.
  std::optional<uint32_t> take(uint64_t home);
  void free(uint32_t slot);
  void set_restarts(uint32_t slot, Restarts restarts) {
    slots_[slot].restarts = restarts;
    std::atomic_signal_fence(std::memory_order_seq_cst);
  }
  // The part becomes `head` followed by `tail`. Returns false, with nothing changed, if there is no room.
  bool put(uint32_t slot, Part part, std::string_view head, std::string_view tail = "");
  // The same, unless the part is `text` already. An empty text removes it.
  bool update(uint32_t slot, Part part, std::string_view text) {
    return (text.empty() && slots_[slot].parts[static_cast<size_t>(part)] == 0) || replace(slot, part, text);
  }

  size_t size() const { return slots_.size() - free_.size(); }
  bool is_half_full() const { return 2 * size() > slots_.size() || 2 * arena_.used() > arena_.capacity(); }
  void prefault_memory() const;

 private:
  bool replace(uint32_t slot, Part part, std::string_view text);
  void switch_to(uint64_t& word, uint64_t place);

  std::span<char> memory_;
  std::span<PendingSlot> slots_;
  tables::TextArena arena_;
  std::vector<uint32_t> free_;
};

// What an earlier process has left of its PendingStore. Nothing in it is trusted.
class EarlierStore {
 public:
  using Parts = std::array<std::string_view, part_count>;

  EarlierStore(std::span<char> memory, uint32_t key_fingerprint);

  // False if it is damaged, from a newer release, or was written under another token key.
  bool is_usable() const { return usable_; }
  std::span<PendingSlot> slots() const { return slots_; }
  // Returns nothing if a part is damaged.
  std::optional<Parts> read(const PendingSlot& slot) const;

 private:
  std::span<char> memory_;
  std::span<PendingSlot> slots_;
  bool usable_ = false;
};

}  // namespace sos::failover
