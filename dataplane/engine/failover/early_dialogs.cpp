#include "dataplane/engine/failover/early_dialogs.h"

#include <algorithm>

#include "dataplane/base/tables/checksum.h"

namespace sos::failover {
namespace {

uint32_t digest_of_tag(std::string_view tag) { return static_cast<uint32_t>(tables::checksum_of(tag)); }

}  // namespace

size_t EarlyDialogs::position_of(uint32_t digest) const {
  size_t position = 0;
  while (position < most && (states_[position] == State::unused || digests_[position] != digest)) ++position;
  return position;
}

// A response without a tag makes no dialog, and a 199 ends one (RFC 6228).
void EarlyDialogs::on_response(uint16_t status, std::string_view tag) {
  const uint32_t digest = digest_of_tag(tag);
  if (status >= 200) return void(answer_ = digest);
  if (phase_ == Phase::silent) phase_ = Phase::ringing;
  if (tag.empty()) return;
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

bool EarlyDialogs::on_bye(std::string_view tag) {
  const size_t position = position_of(digest_of_tag(tag));
  if (position == most || states_[position] != State::open) return false;
  states_[position] = State::left_by_caller;
  if (std::ranges::count(states_, State::open) == 0 && has_overflowed_ == 0) phase_ = Phase::left;
  return true;
}

bool EarlyDialogs::is_of_answer(std::string_view tag) const {
  const size_t position = position_of(answer_);
  return digest_of_tag(tag) == answer_ && (position == most || states_[position] != State::left_by_caller);
}

}  // namespace sos::failover
