// The early dialogs that our provisional responses have given a caller (RFC 3261 12.1), each known by its To
// tag. They tell whether a caller who sends BYE has left, and whether it has had the 2xx.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace sos::failover {

// The file of pending calls stores it as it is. Any bytes make a valid one.
// Each `tag` is a result of proxy::digest_of_tag.
class EarlyDialogs {
 public:
  // For each response from 101 to 299 that the caller is sent, up to the first 2xx.
  void on_response(uint16_t status, uint64_t tag);
  // For the caller's BYE before the final response. Returns true if it has ended a dialog.
  bool on_bye(uint64_t tag);

  bool has_rung() const { return phase_ != Phase::silent; }
  // True if the caller's BYE has ended the last dialog that was open. Another fork may yet open one.
  bool has_caller_left() const { return phase_ == Phase::left; }
  // True if `tag` is that of the 2xx, and the caller had not sent BYE in that dialog before.
  bool is_of_answer(uint64_t tag) const;

 private:
  enum class Phase : uint8_t { silent, ringing, left };
  enum class State : uint8_t { unused, open, left_by_caller, ended_by_callee };
  static constexpr size_t most = 6;

  size_t position_of(uint32_t digest) const;  // `most` if it is not there

  std::array<uint32_t, most> digests_{};
  uint32_t answer_ = 0;
  std::array<State, most> states_{};
  Phase phase_ = Phase::silent;
  uint8_t has_overflowed_ = 0;  // a dialog that found no room counts as open for good
};

}  // namespace sos::failover
