#include "dataplane/engine/failover/client_side.h"

namespace sos::proxy {
namespace {

using sip::HeaderId;

// An unwanted INVITE is repeated this long, in case its provisional response was lost and it is ringing.
// Any longer, and a member that restarts would put a stale call through to the PSAP.
constexpr Duration unwanted_repeats = std::chrono::seconds(3);

void note(Timeline& timeline, uint16_t status, uint32_t age) {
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

Duration first_interval(const Transaction& transaction) {
  return transaction.route != nullptr ? emergency_t1 : t1;
}

}  // namespace

bool ClientSide::launch(const Transaction& transaction, Attempt& attempt, TimePoint now, bool may_use_tcp) {
  attempt.started = now;
  attempt.hop.over_tcp = false;
  write_request(transaction, attempt);
  if (may_use_tcp && context_.drafted().size() > large_request &&
      context_.has_connection_beside(attempt.hop.flow)) {
    attempt.hop.over_tcp = true;
    write_request(transaction, attempt);
  }
  if (!send(transaction, attempt)) return false;
  attempt.repeater.start(attempt.hop.carrier(), now, first_interval(transaction));
  return true;
}

void ClientSide::on_response(const Transaction& transaction, Attempt& attempt, const sip::Message& response,
                             TimePoint now) {
  const uint16_t status = response.status();
  if (!attempt.is_final()) note(attempt.timeline, status, attempt.age(now));
  if (status >= 200) {
    attempt.repeater.stop();
    if (!attempt.is_final())
      attempt.state = status < 300 ? Attempt::State::accepted : Attempt::State::completed;
    if (status < 300 || !transaction.invite) return;
    write_follow_up(transaction, attempt, &response);
    send(transaction, attempt);
  } else if (attempt.state == Attempt::State::calling) {
    attempt.state = Attempt::State::proceeding;
    attempt.unreachable = false;
    attempt.repeater.interval = t2;
    if (!transaction.invite) return;
    attempt.repeater.stop();
    if (attempt.cancel == Attempt::Cancel::wanted) send_cancel(transaction, attempt, now);
  }
}

void ClientSide::on_timer(const Transaction& transaction, Attempt& attempt, TimePoint now) {
  const bool cancelling = attempt.cancel == Attempt::Cancel::sent;
  if (!attempt.repeater.fire(now, transaction.invite && !cancelling ? transaction_timeout : t2)) return;
  if (cancelling) {
    write_follow_up(transaction, attempt, nullptr);
  } else {
    write_request(transaction, attempt);
  }
  send(transaction, attempt);
  context_.counters.add(Counter::retransmissions_sent);
}

void ClientSide::cancel(const Transaction& transaction, Attempt& attempt, TimePoint now) {
  if (attempt.is_final() || attempt.cancel != Attempt::Cancel::no) return;
  attempt.cancel = Attempt::Cancel::wanted;
  if (!transaction.invite) return attempt.repeater.stop();
  if (attempt.state == Attempt::State::proceeding) return send_cancel(transaction, attempt, now);
  attempt.repeater.until = attempt.started + unwanted_repeats;
}

void ClientSide::send_cancel(const Transaction& transaction, Attempt& attempt, TimePoint now) {
  attempt.cancel = Attempt::Cancel::sent;
  attempt.timeline.cancelled = attempt.age(now);
  write_follow_up(transaction, attempt, nullptr);
  send(transaction, attempt);
  attempt.repeater.start(attempt.hop.carrier(), now, first_interval(transaction));
}

void ClientSide::write_request(const Transaction& transaction, const Attempt& attempt) {
  const Hop& hop = attempt.hop;
  const Referral referral = referral_at(transaction.referrals, hop.referral);
  const std::string_view line = transaction.stored.substr(0, transaction.request_line_size);
  const std::string_view other_uri = HopWriter::request_uri_for(hop, transaction.route, referral, "");
  MessageBuffer& out = context_.draft();
  other_uri.empty() ? out << line : out << text::before<' '>(line) << ' ' << other_uri << " SIP/2.0\r\n";
  context_.hops.write_via_and_route(transaction.origin, hop, transaction.fixed_routes(), out, referral);
  context_.hops.write_stamp(transaction.origin, hop, out);
  if (!hop.ends_at_psap()) out << transaction.inner_headers();
  out << referral.headers;

  // An LRF's identity takes the place of the caller's.
  size_t copied = line.size();
  if (referral.headers.starts_with("P-Asserted") ||
      referral.headers.find("\nP-Asserted") != std::string_view::npos) {
    request_.parse(transaction.request());
    for (const sip::Header& header : request_.headers()) {
      if (header.id == HeaderId::p_asserted_identity)
        out << text::slice(transaction.stored, std::exchange(copied, header.end), header.begin);
    }
  }
  out << transaction.request().substr(copied);
}

// RFC 3261 9.1 and 17.1.1.3.
void ClientSide::write_follow_up(const Transaction& transaction, const Attempt& attempt,
                                 const sip::Message* failure) {
  request_.parse(transaction.request());
  const Referral referral = referral_at(transaction.referrals, attempt.hop.referral);
  const std::string_view method = failure != nullptr ? "ACK" : "CANCEL";
  MessageBuffer& out = context_.draft() << method << ' '
                                        << HopWriter::request_uri_for(attempt.hop, transaction.route,
                                                                      referral, request_.request_uri())
                                        << " SIP/2.0\r\n";
  context_.hops.write_via_and_route(transaction.origin, attempt.hop, transaction.fixed_routes(), out,
                                    referral);
  out << "Max-Forwards: 70\r\nFrom: " << request_.first(HeaderId::from)
      << "\r\nTo: " << (failure != nullptr ? *failure : request_).first(HeaderId::to)
      << "\r\nCall-ID: " << request_.first(HeaderId::call_id)
      << "\r\nCSeq: " << text::before<' ', '\t', '\r', 'I'>(request_.first(HeaderId::cseq)) << ' ' << method
      << "\r\nContent-Length: 0\r\n\r\n";
}

bool ClientSide::send(const Transaction& transaction, const Attempt& attempt) {
  // A request that only borrowed a connection must not wait for a new one.
  const bool to_core = context_.side(attempt.hop.flow) == Side::core;
  const uint16_t own_port =
      attempt.hop.over_tcp && attempt.never_answered() ? 0 : attempt.hop.flow.remote.port;
  return context_.send_draft(attempt.hop.carrier(), transaction.is_emergency(),
                             to_core ? own_port : transaction.reconnect_port);
}

}  // namespace sos::proxy
