#include "dataplane/engine/failover/early_dialogs.h"

#include <algorithm>

namespace sos::failover {

size_t EarlyDialogs::position_of(uint32_t digest) const {
  size_t position = 0;
  while (position < most && (states_[position] == State::unused || digests_[position] != digest)) ++position;
  return position;
}

// A response without a tag makes no dialog, and a 199 ends one (RFC 6228).
void EarlyDialogs::on_response(uint16_t status, uint64_t tag) {
  const auto digest = static_cast<uint32_t>(tag);
  if (status >= 200) return void(answer_ = digest);
  if (phase_ == Phase::silent) phase_ = Phase::ringing;
  if (tag == 0) return;
  if (const size_t known = position_of(digest); known < most) {
    if (status == 199 && states_[known] == State::open) states_[known] = State::ended_by_callee;
    return;
  }
  if (status == 199) return;
  phase_ = Phase::ringing;
  const auto free = static_cast<size_t>(std::ranges::find(states_, State::unused) - states_.begin());
  if (free == most) return void(has_overflowed_ = 1);
  digests_[free] = digest;
  states_[free] = State::open;
}

bool EarlyDialogs::on_bye(uint64_t tag) {
  const size_t position = position_of(static_cast<uint32_t>(tag));
  if (position == most || states_[position] != State::open) return false;
  states_[position] = State::left_by_caller;
  if (std::ranges::count(states_, State::open) == 0 && has_overflowed_ == 0) phase_ = Phase::left;
  return true;
}

bool EarlyDialogs::is_of_answer(uint64_t tag) const {
  const size_t position = position_of(answer_);
  return static_cast<uint32_t>(tag) == answer_ &&
         (position == most || states_[position] != State::left_by_caller);
}

}  // namespace sos::failover
