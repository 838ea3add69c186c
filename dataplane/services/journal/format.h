// The state file: a header, and then blocks of changes in the order in which they happened.
// docs/architecture.md has the fields.
#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "dataplane/engine/output/sink.h"

namespace sos::journal {

constexpr uint32_t version = 1;

// One reading of the machine's clocks. The wall clock is used only across a reboot, so it may jump at other
// times.
struct Clocks {
  std::array<uint8_t, 16> boot{};
  TimePoint steady;
  Duration wall{};
};

// The file's header. `key_fingerprint` identifies the token key, on which the saved digests depend.
std::string header(uint32_t key_fingerprint);

// The fixed fields of a change. In the file, the change's bytes follow them.
using ChangeHead = std::array<char, 29>;
ChangeHead head_of(const output::SavedState& change);

// The block header that precedes `changes` in the file.
std::string block_head(const Clocks& now, std::string_view changes);

struct Contents {
  std::string fault;       // if it is not empty, no part of the file may be used
  size_t usable_size = 0;  // any bytes beyond this are a block that a crash cut short
  std::string_view later;  // the later changes, if all of them can be read
  // The unexpired state, oldest first. Its bytes are views into the file, and its times are on the current
  // steady clock.
  std::vector<output::SavedState> alive;
};
// Returns further changes since the last boot, which the file lacks. It is given the time of the file's last
// block, or the clock's start if that block is from before the boot.
using LaterChanges = std::function<std::string_view(TimePoint last_block)>;
Contents read(std::string_view file, uint32_t key_fingerprint, const Clocks& now,
              const LaterChanges& later = {});

}  // namespace sos::journal
