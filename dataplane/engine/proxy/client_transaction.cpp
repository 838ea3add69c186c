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

Send ClientTransaction::start_cancel(TimePoint now) {
  cancel_ = Cancel::sent;
  retransmit_.start(reliable_, now, t1_);
  return Send::cancel;
}

}  // namespace sos::proxy
