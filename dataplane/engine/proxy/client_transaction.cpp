#include "dataplane/engine/proxy/client_transaction.h"

namespace sos::proxy {

using Send = ClientTransaction::Send;

void ClientTransaction::on_request_sent(bool reliable, TimePoint now) {
  reliable_ = reliable;
  retransmit_.start(reliable, now, t1_);
}

Send ClientTransaction::on_response(uint16_t status, TimePoint now) {
  if (status >= 200) {
    retransmit_.stop();
    if (!has_final_response()) state_ = status < 300 ? State::accepted : State::completed;
    // Each copy of a failure is acknowledged (17.1.1.2). The ACK of a 2xx is the caller's to send.
    return invite_ && status >= 300 ? Send::ack : Send::nothing;
  }
  if (state_ != State::calling) return Send::nothing;
  state_ = State::proceeding;
  transport_error_ = false;
  retransmit_.interval = t2;  // 17.1.2.2
  if (!invite_) return Send::nothing;
  retransmit_.stop();
  return cancel_ == Cancel::waiting ? start_cancel(now) : Send::nothing;
}

void ClientTransaction::on_response_to_cancel(uint16_t status) {
  if (status >= 200 && cancel_ == Cancel::sent) retransmit_.stop();
}

void ClientTransaction::on_transport_error() {
  transport_error_ = true;
  retransmit_.stop();
}

Send ClientTransaction::on_timer(TimePoint now) {
  const bool cancelling = cancel_ == Cancel::sent;
  // Timer A doubles without a limit, and Timer E up to T2.
  if (!retransmit_.fire(now, invite_ && !cancelling ? transaction_timeout : t2)) return Send::nothing;
  return cancelling ? Send::cancel : Send::request;
}

Send ClientTransaction::cancel(TimePoint now, TimePoint last_retransmission) {
  if (has_final_response() || is_cancelled()) return Send::nothing;
  cancel_ = Cancel::waiting;
  if (!invite_) {
    retransmit_.stop();
  } else if (state_ == State::proceeding) {
    return start_cancel(now);
  } else {
    retransmit_.until = last_retransmission;
  }
  return Send::nothing;
}

uint8_t ClientTransaction::saved_state() const {
  return static_cast<uint8_t>(static_cast<int>(state_) | static_cast<int>(cancel_) << 2 |
                              int{transport_error_} << 4);
}

bool ClientTransaction::restore(uint8_t saved) {
  state_ = static_cast<State>(saved & 3);
  cancel_ = static_cast<Cancel>(saved >> 2 & 3);
  transport_error_ = (saved & 16) != 0;
  return saved < 32 && cancel_ <= Cancel::sent;
}

Send ClientTransaction::resume(bool reliable, TimePoint now) {
  reliable_ = reliable;
  if (has_final_response() || transport_error_) return Send::nothing;
  if (cancel_ == Cancel::sent) return start_cancel(now);
  // A cancelled request is not sent again, since that could start it. We may have missed its provisional
  // response, so one CANCEL goes out now, and another if that response still comes.
  if (cancel_ == Cancel::waiting) return invite_ ? Send::cancel : Send::nothing;
  if (state_ == State::calling || !invite_) retransmit_.start(reliable, now, t1_);
  return Send::request;
}

Send ClientTransaction::start_cancel(TimePoint now) {
  cancel_ = Cancel::sent;
  retransmit_.start(reliable_, now, t1_);
  return Send::cancel;
}

}  // namespace sos::proxy
