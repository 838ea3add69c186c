#include "dataplane/engine/failover/client_side.h"

#include <utility>

#include "dataplane/engine/failover/request_writer.h"
#include "dataplane/engine/proxy/body_writer.h"

namespace sos::failover {
namespace {

using sip::HeaderId;
using Send = proxy::ClientTransaction::Send;

// Phones give up after 5 to 15 s, so an emergency request is retransmitted sooner than after T1.
constexpr Duration emergency_t1 = std::chrono::milliseconds(100);
// A cancelled INVITE that has had no response is retransmitted this long, in case it is ringing and only its
// provisional response was lost. If it were longer, a member that restarts would put a stale call through.
constexpr Duration retransmit_cancelled_for = std::chrono::seconds(3);

// A large request that took TCP goes again by UDP after this much silence. Only an INVITE gets a 100 at once.
constexpr Duration invite_tcp_silence = std::chrono::milliseconds(200);
constexpr Duration other_tcp_silence = std::chrono::seconds(1);

// A reminder may be lost. But a member need not repeat its provisional response, so there is a limit.
constexpr uint8_t most_reminders = 5;

void note(output::Timeline& timeline, uint16_t status, uint32_t age) {
  if (status >= 200) {
    timeline.ended = age;
    timeline.final_status = status;
  } else if (status > 100 && timeline.progress == 0) {
    timeline.progress = age;
    timeline.progress_status = status;
  } else if (status == 100 && timeline.trying == 0) {
    timeline.trying = age;
  }
}

}  // namespace

TargetSource::Addressing addressing_of(const Transaction& transaction, const Attempt& attempt) {
  const routing::Route* route = attempt.old_route != nullptr ? attempt.old_route : transaction.route;
  if (route == nullptr) return {};
  return transaction.user->targets().addressing(*route, transaction.lookup.referrals, attempt.target);
}

proxy::ClientTransaction new_client_transaction(const Transaction& transaction) {
  return {transaction.is_invite(), transaction.route != nullptr ? emergency_t1 : proxy::t1};
}

bool ClientSide::start(const Transaction& transaction, Attempt& attempt, TimePoint now) {
  attempt.client = new_client_transaction(transaction);
  if (!write_request(transaction, attempt)) counters_.add(Counter::lookup_locations_left_out);
  attempt.over_tcp = prefers_tcp(node_, attempt.target.flow, out_.size());
  if (attempt.over_tcp) {
    write_request(transaction, attempt);
    attempt.udp_deadline = now + (transaction.is_invite() ? invite_tcp_silence : other_tcp_silence);
  }
  return send_first_copy(transaction, attempt, now);
}

bool ClientSide::restart(const Transaction& transaction, Attempt& attempt, TimePoint now) {
  attempt.over_tcp = false;
  attempt.udp_deadline = never;
  write_request(transaction, attempt);
  return send_first_copy(transaction, attempt, now);
}

bool ClientSide::send_first_copy(const Transaction& transaction, Attempt& attempt, TimePoint now) {
  attempt.started = now;
  if (!send(transaction, attempt)) {
    attempt.client.on_transport_error();
    return false;
  }
  attempt.client.on_request_sent(attempt.flow().is_stream(), now);
  return true;
}

void ClientSide::on_response(const Transaction& transaction, Attempt& attempt, const sip::Message& response,
                             TimePoint now) {
  attempt.udp_deadline = never;
  attempt.heard = now;
  attempt.reminders = 0;
  if (response.status() > 100) attempt.repeated = false;
  if (!attempt.client.has_final_response()) note(attempt.timeline, response.status(), attempt.age(now));
  const Send next = attempt.client.on_response(response.status(), now);
  if (next == Send::cancel) send_first_cancel(transaction, attempt, now);
  if (next == Send::ack) acknowledge(transaction, attempt, response);
}

void ClientSide::on_repeat_refused(const Transaction& transaction, Attempt& attempt,
                                   const sip::Message& failure, TimePoint now) {
  attempt.heard = now;
  attempt.reminders = 0;
  acknowledge(transaction, attempt, failure);
}

void ClientSide::acknowledge(const Transaction& transaction, const Attempt& attempt,
                             const sip::Message& failure) {
  write_ack_or_cancel(transaction, attempt, &failure);
  send(transaction, attempt);
}

void ClientSide::on_timer(const Transaction& transaction, Attempt& attempt, TimePoint now) {
  if (attempt.udp_deadline <= now) {
    attempt.udp_deadline = never;
    if (!attempt.is_live()) return;
    counters_.add(Counter::tcp_fallbacks);
    if (const routing::Member* member =
            transaction.snapshot->member_at(attempt.target.flow.remote, Transport::udp))
      member->state->set_serves_tcp(false);
    restart(transaction, attempt, now);
  }
  transmit(transaction, attempt, attempt.client.on_timer(now));
}

void ClientSide::resume(const Transaction& transaction, Attempt& attempt, TimePoint now) {
  if (!attempt.client.has_response()) attempt.over_tcp = false;  // that connection has gone with the process
  attempt.repeated = attempt.timeline.progress != 0;
  transmit(transaction, attempt, attempt.client.resume(attempt.flow().is_stream(), now));
}

bool ClientSide::needs_reminder(const Attempt& attempt) {
  const routing::Member* member = attempt.target.member;
  if (member == nullptr || !attempt.is_live() || attempt.reminders == most_reminders) return false;
  // Probes say nothing of the time when we were down ourselves, nor of a connection that was opened again.
  const bool may_have_been_away =
      attempt.heard == TimePoint{} || member->state->last_silence() > attempt.heard;
  return may_have_been_away && member->state->health().silences == 0;
}

void ClientSide::remind(const Transaction& transaction, Attempt& attempt) {
  ++attempt.reminders;
  attempt.repeated = true;
  transmit(transaction, attempt, Send::request);
}

void ClientSide::transmit(const Transaction& transaction, const Attempt& attempt, Send what) {
  if (what == Send::nothing) return;
  if (what == Send::cancel) {
    write_ack_or_cancel(transaction, attempt, nullptr);
  } else {
    write_request(transaction, attempt);
  }
  send(transaction, attempt);
  counters_.add(Counter::retransmissions_sent);
}

void ClientSide::cancel(const Transaction& transaction, Attempt& attempt, TimePoint now) {
  if (attempt.client.cancel(now, attempt.started + retransmit_cancelled_for) == Send::cancel)
    send_first_cancel(transaction, attempt, now);
}

void ClientSide::send_first_cancel(const Transaction& transaction, Attempt& attempt, TimePoint now) {
  attempt.timeline.cancelled = attempt.age(now);
  write_ack_or_cancel(transaction, attempt, nullptr);
  send(transaction, attempt);
}

bool ClientSide::write_request(const Transaction& transaction, const Attempt& attempt) {
  TargetSource::Addressing addressing = addressing_of(transaction, attempt);
  write_request(transaction, attempt, addressing);
  if (addressing.part.empty() || !proxy::is_too_large(out_)) return true;
  addressing.part = "";
  write_request(transaction, attempt, addressing);
  return false;
}

void ClientSide::write_request(const Transaction& transaction, const Attempt& attempt,
                               const TargetSource::Addressing& addressing) {
  const StoredRequest& stored = transaction.request;
  const std::string_view line = stored.bytes.substr(0, stored.line_size);
  if (addressing.request_uri.empty()) {
    out_.clear() << line;
  } else {
    out_.clear() << text::before<' '>(line) << ' ' << addressing.request_uri << " SIP/2.0\r\n";
  }
  write_via_and_route(
      node_, transaction.origin, attempt.target, attempt.flow(),
      {stored.routes(), addressing.route, transaction.user->via_parameters(stored.role_text())}, out_);
  transaction.user->write_headers(transaction.origin, stored.role_text(), attempt.target, out_);
  out_ << addressing.headers;
  if (!addressing.part.empty()) {
    request_.parse(stored.message());
    const sip::HeaderSet dropped = addressing.replaces ? *addressing.replaces : sip::HeaderSet();
    // The caller never sees this boundary, and so cannot have put it into its own body.
    const uint64_t seed = node_.tokens.digest({"boundary", proxy::bytes_of(transaction.origin.transaction)});
    return proxy::write_with_part(request_, dropped, addressing.part, seed, out_ << addressing.part_headers);
  }

  size_t copied = line.size();
  if (addressing.replaces) {
    request_.parse(stored.message());
    for (const sip::Header& header : request_.headers()) {
      if (header.id == addressing.replaces)
        out_ << text::slice(stored.bytes, std::exchange(copied, header.end), header.begin);
    }
  }
  out_ << stored.message().substr(copied);
}

// RFC 3261 9.1 and 17.1.1.3.
void ClientSide::write_ack_or_cancel(const Transaction& transaction, const Attempt& attempt,
                                     const sip::Message* failure) {
  request_.parse(transaction.request.message());
  const TargetSource::Addressing addressing = addressing_of(transaction, attempt);
  const std::string_view method = failure != nullptr ? "ACK" : "CANCEL";
  out_.clear() << method << ' '
               << (addressing.request_uri.empty() ? request_.request_uri() : addressing.request_uri)
               << " SIP/2.0\r\n";
  write_via_and_route(node_, transaction.origin, attempt.target, attempt.flow(),
                      {transaction.request.routes(), addressing.route,
                       transaction.user->via_parameters(transaction.request.role_text())},
                      out_);
  out_ << "Max-Forwards: 70\r\nFrom: " << request_.first(HeaderId::from)
       << "\r\nTo: " << (failure != nullptr ? *failure : request_).first(HeaderId::to)
       << "\r\nCall-ID: " << request_.first(HeaderId::call_id)
       << "\r\nCSeq: " << text::before<' ', '\t', '\r', 'I'>(request_.first(HeaderId::cseq)) << ' ' << method
       << "\r\nContent-Length: 0\r\n\r\n";
}

bool ClientSide::send(const Transaction& transaction, const Attempt& attempt) {
  // If the request took TCP only because it is large, and that connection is gone, it must not wait for a new
  // one. The transport error makes it go by UDP.
  const Flow& flow = attempt.target.flow;
  const uint16_t member_port = attempt.over_tcp && !attempt.client.has_response() ? 0 : flow.remote.port;
  return sender_.send(out_, attempt.flow(), transaction.is_emergency(),
                      node_.side(flow) == Side::core ? member_port : transaction.reconnect_port);
}

}  // namespace sos::failover
