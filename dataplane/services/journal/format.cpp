#include "dataplane/services/journal/format.h"

#include <sodium.h>

#include <algorithm>
#include <cstring>
#include <string_view>
#include <unordered_map>

#include "dataplane/base/tables/packing.h"

namespace sos::journal {
namespace {

using output::SavedState;

constexpr std::string_view magic = "sosrouter state\n";
constexpr size_t block_head_size = 48;
// No sum or difference of three such times overflows.
constexpr Duration longest = Duration::max() / 3;

struct BlockHead {
  uint32_t size = 0;
  uint32_t inverted_size = 0;  // so that a damaged size is not taken for a block that a crash cut short
  uint64_t checksum = 0;
  Clocks clocks;
};

template <class Archive, class Head>
void head_fields(Archive& archive, Head& head) {
  archive(head.size, head.inverted_size, head.checksum, head.clocks.boot, head.clocks.steady,
          head.clocks.wall);
}

// The checksum also covers the clocks, since they form SipHash's key.
uint64_t checksum_of(const Clocks& clocks, std::string_view changes) {
  std::array<uint64_t, 2> key{};
  std::memcpy(key.data(), clocks.boot.data(), sizeof key);
  key[0] ^= static_cast<uint64_t>(clocks.steady.time_since_epoch().count());
  key[1] ^= static_cast<uint64_t>(clocks.wall.count());
  uint64_t sum = 0;
  crypto_shorthash_siphash24(reinterpret_cast<uint8_t*>(&sum),
                             reinterpret_cast<const uint8_t*>(changes.data()), changes.size(),
                             reinterpret_cast<const uint8_t*>(key.data()));
  return sum;
}

Duration bounded(Duration time) { return std::clamp(time, Duration{}, longest); }

// The time between a block and now.
Duration age_of(const Clocks& then, const Clocks& now) {
  if (then.boot == now.boot && then.steady <= now.steady)
    return now.steady.time_since_epoch() - bounded(then.steady.time_since_epoch());
  return bounded(bounded(now.wall) - bounded(then.wall));
}

// Appends the block's changes to `all`. Returns false if the last one is truncated.
bool read_changes(std::string_view changes, const Clocks& then, const Clocks& now,
                  std::vector<SavedState>& all) {
  const Duration age = age_of(then, now);
  while (!changes.empty()) {
    SavedState change;
    uint32_t size = 0;
    tables::Unpacker unpacker(changes);
    unpacker(change.kind, change.key, change.home, change.expires, size);
    if (!unpacker.is_whole() || size > unpacker.rest().size()) return false;
    change.bytes = unpacker.rest().substr(0, size);
    changes = unpacker.rest().substr(size);
    const Duration left =
        bounded(change.expires.time_since_epoch()) - bounded(then.steady.time_since_epoch());
    change.expires = now.steady + bounded(left - age);
    all.push_back(change);
  }
  return true;
}

void drop_replaced_and_expired(std::vector<SavedState>& all, TimePoint now) {
  std::unordered_map<uint64_t, SavedState*> latest(all.size());
  for (SavedState& change : all) {
    SavedState*& known = latest[change.key + static_cast<uint64_t>(change.kind)];
    if (known != nullptr) known->bytes = "";
    known = &change;
  }
  std::erase_if(all, [&](const SavedState& change) { return change.bytes.empty() || change.expires <= now; });
}

// After a power failure a file may be longer than what reached the disk.
bool is_blank(std::string_view bytes) { return bytes.find_first_not_of('\0') == std::string_view::npos; }

}  // namespace

std::string header(uint32_t key_fingerprint) {
  tables::Packer packer;
  packer(version, key_fingerprint);
  return std::string(magic) += packer.bytes();
}

ChangeHead head_of(const SavedState& change) {
  tables::Packer packer;
  packer(change.kind, change.key, change.home, change.expires, static_cast<uint32_t>(change.bytes.size()));
  ChangeHead head;
  packer.bytes().copy(head.data(), head.size());
  return head;
}

std::string block_head(const Clocks& now, std::string_view changes) {
  const auto size = static_cast<uint32_t>(changes.size());
  const BlockHead head{size, ~size, checksum_of(now, changes), now};
  tables::Packer packer;
  head_fields(packer, head);
  return std::string(packer.bytes());
}

Contents read(std::string_view file, uint32_t key_fingerprint, const Clocks& now, const LaterChanges& later) {
  uint32_t its_version = 0;
  uint32_t its_fingerprint = 0;
  tables::Unpacker start(text::from(file, magic.size()));
  start(its_version, its_fingerprint);
  if (!file.starts_with(magic) || !start.is_whole()) return {"is not a state file"};
  if (its_version != version) return {"is damaged or from a newer release"};
  if (its_fingerprint != key_fingerprint) return {"was written under another token key"};

  Contents contents;
  TimePoint last_block;
  std::string_view rest = start.rest();
  while (rest.size() >= block_head_size) {
    BlockHead head;
    tables::Unpacker unpacker(rest);
    head_fields(unpacker, head);
    const bool has_size = head.size == ~head.inverted_size;
    const std::string_view changes = unpacker.rest().substr(0, has_size ? head.size : 0);
    const std::string_view after = unpacker.rest().substr(changes.size());
    const bool sound =
        has_size && changes.size() == head.size && head.checksum == checksum_of(head.clocks, changes);
    if (!sound && is_blank(after)) break;
    if (!sound || !read_changes(changes, head.clocks, now, contents.alive))
      return {"is damaged at byte " + std::to_string(file.size() - rest.size())};
    if (head.clocks.boot == now.boot) last_block = head.clocks.steady;
    rest = after;
  }
  contents.usable_size = file.size() - rest.size();
  if (later) contents.later = later(last_block);
  if (!read_changes(contents.later, now, now, contents.alive)) contents.later = "";
  drop_replaced_and_expired(contents.alive, now.steady);
  return contents;
}

}  // namespace sos::journal
