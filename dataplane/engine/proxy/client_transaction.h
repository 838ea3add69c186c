// A client transaction (RFC 3261 17.1, RFC 6026 7.2), together with its CANCEL (9.1). It sends nothing
// itself: each event returns what its owner is to send.
//
//   calling --1xx--> proceeding --300 to 699--> completed
//      |                  +-------2xx---------> accepted
//      +-- a final response leads to the same two states
//
// Timers B and F are left to the owner, which has shorter deadlines of its own.
#pragma once

#include <cstdint>

#include "dataplane/engine/proxy/timers.h"

namespace sos::proxy {

class ClientTransaction {
 public:
  // For a request other than INVITE, the RFC calls the first state Trying.
  enum class State : uint8_t { calling, proceeding, completed, accepted };
  enum class Send : uint8_t { nothing, request, cancel, ack };

  ClientTransaction() = default;
  ClientTransaction(bool invite, Duration own_t1) : t1_(own_t1), invite_(invite) {}

  void on_request_sent(bool reliable, TimePoint now);
  Send on_response(uint16_t status, TimePoint now);
  void on_response_to_cancel(uint16_t status);
  void on_transport_error();
  Send on_timer(TimePoint now);
  // A CANCEL must wait for a provisional response. Until then the INVITE is still retransmitted, but not
  // after `last_retransmission`. Any other request cannot be cancelled, and is only no longer retransmitted.
  Send cancel(TimePoint now, TimePoint last_retransmission);

  // What outlasts a restart of the process, in one byte.
  uint8_t saved_state() const;
  // Takes that back. Returns false if the byte is not valid.
  bool restore(uint8_t saved);
  // Starts the timers of a restored transaction. What it returns is sent again, since the responses may have
  // come while no process ran.
  Send resume(bool reliable, TimePoint now);

  State state() const { return state_; }
  bool has_response() const { return state_ != State::calling; }
  bool has_final_response() const { return state_ >= State::completed; }
  bool is_cancelled() const { return cancel_ != Cancel::no; }
  bool has_transport_error() const { return transport_error_; }
  TimePoint deadline() const { return retransmit_.next; }

 private:
  enum class Cancel : uint8_t { no, waiting, sent };

  Send start_cancel(TimePoint now);

  RetransmitTimer retransmit_;  // Timer A or E for the request, and later Timer E for its CANCEL
  Duration t1_ = t1;
  State state_ = State::calling;
  Cancel cancel_ = Cancel::no;
  bool invite_ = false;
  bool reliable_ = false;
  bool transport_error_ = false;
};

}  // namespace sos::proxy
