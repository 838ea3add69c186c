// The state file: a header, and then blocks of changes in the order in which they happened.
// docs/architecture.md has the fields.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "dataplane/engine/output/sink.h"

namespace sos::journal {

constexpr uint32_t version = 1;

// One reading of the machine's clocks. Within a boot only the steady one counts, so the wall clock may jump.
struct Clocks {
  std::array<uint8_t, 16> boot{};
  TimePoint steady;
  Duration wall{};
};

// `key_fingerprint` names the token key, on which the saved digests depend.
std::string header(uint32_t key_fingerprint);

// All of a change but its bytes, which are to follow it.
using ChangeHead = std::array<char, 29>;
ChangeHead head_of(const output::SavedState& change);

// What is to precede `changes` in the file.
std::string block_head(const Clocks& now, std::string_view changes);

struct Contents {
  std::string fault;       // if there is one, nothing of the file is to be used
  size_t usable_size = 0;  // what follows was being written at the crash
  std::vector<output::SavedState>
      alive;  // views of the file, oldest first, with times on today's steady clock
};
Contents read(std::string_view file, uint32_t key_fingerprint, const Clocks& now);

}  // namespace sos::journal
