// A server transaction (RFC 3261 17.2, RFC 6026 7.1). It sends nothing itself.
//
//   proceeding --300 to 699--> completed --ACK--> confirmed
//        +-------2xx---------> accepted      (a 2xx to a request other than INVITE leads to completed)
//
// Timers I, J and L are left to the owner, which keeps a finished transaction for 64*T1.
#pragma once

#include <cstdint>

#include "dataplane/engine/proxy/timers.h"

namespace sos::proxy {

class ServerTransaction {
 public:
  enum class State : uint8_t { proceeding, completed, confirmed, accepted };

  ServerTransaction() = default;
  explicit ServerTransaction(bool invite, State state = State::proceeding) : state_(state), invite_(invite) {}

  // A proxy relays every 2xx to an INVITE (16.7), so this may also follow a failure.
  void on_final_response_sent(uint16_t status, bool reliable, TimePoint now) {
    state_ = invite_ && status < 300 ? State::accepted : State::completed;
    retransmit_.stop();
    if (invite_ && status >= 300) retransmit_.start(reliable, now, t1);
  }
  // Repeats a 2xx as its sender does (RFC 3261 13.3.1.4), or any final response on a new flow.
  void repeat_final_response(bool reliable, TimePoint now) { retransmit_.start(reliable, now, t1); }
  void stop_repeating() { retransmit_.stop(); }
  // For a request that is to get no final response (RFC 4320 4.2). Its retransmissions are still absorbed.
  void complete_silently() { state_ = State::completed; }
  void on_ack() {
    if (state_ == State::completed) state_ = State::confirmed;
    retransmit_.stop();
  }
  // Returns true if the final response is to be sent again now.
  bool on_timer(TimePoint now) { return retransmit_.fire(now, t2); }

  State state() const { return state_; }
  bool is_invite() const { return invite_; }
  TimePoint deadline() const { return retransmit_.next; }

 private:
  RetransmitTimer retransmit_;  // Timer G, until Timer H
  State state_ = State::proceeding;
  bool invite_ = false;
};

}  // namespace sos::proxy
