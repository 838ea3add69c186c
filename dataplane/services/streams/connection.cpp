#include "dataplane/services/streams/connection.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/event.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <chrono>
#include <string>
#include <string_view>

#include "dataplane/services/streams/tls_contexts.h"
#include "system/sockets.h"

namespace sos::streams {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;
using Kind = sip::Frame::Kind;

// Only this many bytes are handed to libevent at a time, so that an emergency message can overtake the rest.
constexpr size_t max_buffered = 16384;
constexpr Duration connect_timeout = 4s;
constexpr Duration closing_time = 1s;

std::string_view contents(evbuffer* buffer) {
  const size_t size = evbuffer_get_length(buffer);
  return {reinterpret_cast<const char*>(evbuffer_pullup(buffer, static_cast<ssize_t>(size))), size};
}

}  // namespace

Connection::Connection(Shared& shared, const Flow& flow, Side side, system::Descriptor socket, ssl_st* tls,
                       bool outgoing)
    : shared_(shared),
      flow_(flow),
      outgoing_(outgoing),
      established_(!outgoing && tls == nullptr),
      is_trunk_(side == Side::core) {
  if (tls != nullptr) {
    const auto state = outgoing ? BUFFEREVENT_SSL_CONNECTING : BUFFEREVENT_SSL_ACCEPTING;
    events_ = bufferevent_openssl_socket_new(shared.loop, socket.get(), tls, state,
                                             BEV_OPT_CLOSE_ON_FREE | BEV_OPT_DEFER_CALLBACKS);
  } else {
    events_ =
        bufferevent_socket_new(shared.loop, socket.get(), BEV_OPT_CLOSE_ON_FREE | BEV_OPT_DEFER_CALLBACKS);
  }
  if (events_ == nullptr) return;
  socket.release();
  bufferevent_setcb(
      events_, [](bufferevent*, void* self) { static_cast<Connection*>(self)->read(); },
      [](bufferevent*, void* self) { static_cast<Connection*>(self)->flush(); },
      [](bufferevent*, short what, void* self) { static_cast<Connection*>(self)->on_event(what); }, this);
  const auto stall = std::chrono::duration_cast<std::chrono::microseconds>(shared.message_timeout).count();
  const timeval write_timeout{stall / 1000000, stall % 1000000};
  bufferevent_set_timeouts(events_, nullptr, &write_timeout);
  if (outgoing && tls == nullptr) bufferevent_socket_connect(events_, nullptr, 0);
  // With EV_WRITE, libevent would wait once for the socket to be writable. It does so anyway when it has
  // bytes.
  bufferevent_enable(events_, established_ ? EV_READ : EV_READ | EV_WRITE);
  if (!established_) deadline_ = Clock::now() + (outgoing ? connect_timeout : shared.message_timeout);
}

Connection::~Connection() {
  if (events_ == nullptr) return;
  if (shared_.gathering == this) shared_.write_gathered();
  if (SSL* tls = bufferevent_openssl_get_ssl(events_); tls != nullptr && established_) SSL_shutdown(tls);
  ERR_clear_error();
  bufferevent_free(events_);
}

bool Connection::send(std::string_view message, bool urgent, size_t backlog) {
  has_sent_ = true;
  if (shared_.gathering != this || shared_.gathered.size() >= max_buffered) shared_.write_gathered();
  if (!established_ || queue_.size() > 0 ||
      evbuffer_get_length(bufferevent_get_output(events_)) >= max_buffered)
    return queue_.push(message, urgent, backlog);
  shared_.gathering = this;
  shared_.gathered += message;
  return true;
}

// Plain TCP goes to the socket at once if it can. libevent would first ask the kernel whether the socket is
// writable, which takes three more system calls. After an error, it meets that error too, and reports it.
void Connection::write(std::string_view bytes) {
  if (flow_.transport == Transport::tcp && evbuffer_get_length(bufferevent_get_output(events_)) == 0) {
    const ssize_t sent = ::send(bufferevent_getfd(events_), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent > 0) bytes.remove_prefix(static_cast<size_t>(sent));
  }
  if (!bytes.empty()) bufferevent_write(events_, bytes.data(), bytes.size());
}

void Connection::flush() {
  while (established_ && queue_.size() > 0 &&
         evbuffer_get_length(bufferevent_get_output(events_)) < max_buffered) {
    const std::string message = queue_.pop();
    bufferevent_write(events_, message.data(), message.size());
  }
}

void Connection::set_dscp(uint8_t dscp) {
  if (std::exchange(dscp_, dscp) == dscp) return;
  if (shared_.gathering == this) shared_.write_gathered();
  system::set_dscp(bufferevent_getfd(events_), dscp, flow_.remote.address);
}

void Connection::resume() {
  bufferevent_enable(events_, EV_READ);
  read();
}

void Connection::read() {
  evbuffer* input = bufferevent_get_input(events_);
  bool may_hold_ack = false;
  while (!closing_) {
    const std::string_view bytes = contents(input);
    const sip::Framer before = framer_;  // for a frame that must be found again later
    const sip::Frame frame = next_frame(bytes);
    if (frame.kind == Kind::incomplete) {
      if ((!bytes.empty() || framer_.is_skipping()) && deadline_ == never)
        deadline_ = Clock::now() + shared_.message_timeout;
      if (!bytes.empty() || !may_hold_ack) acknowledge_now();
      break;
    }
    // A ping and an INVITE are responded to at once. After our first response, Linux holds every ACK anyway.
    const bool is_message = frame.kind == Kind::message;
    may_hold_ack = frame.kind == Kind::ping ||
                   (is_message && (has_sent_ || shared_.parser.method() == sip::Method::invite));
    if (!framer_.is_skipping()) deadline_ = never;
    if (frame.kind == Kind::ping) {
      shared_.counters.add(Counter::keep_alives);
      send("\r\n", false, max_buffered);
    } else if (frame.kind == Kind::junk) {
      shared_.counters.add(Counter::stream_junk_skipped);
    } else if (frame.kind != Kind::padding &&
               !shared_.owner.on_message(*this, bytes.substr(0, frame.size), shared_.parser)) {
      framer_ = before;
      bufferevent_disable(events_, EV_READ);
      break;
    }
    evbuffer_drain(input, frame.size);
    if (is_last(frame)) {
      shared_.counters.add(Counter::connections_unframeable);
      give_up_framing();
    }
  }
  shared_.write_gathered();  // the answers to pings
  if (closing_) evbuffer_drain(input, evbuffer_get_length(input));
  shared_.owner.on_activity(*this);
}

// The kernel holds a TCP ACK back for 40 ms, to send it with our response. But a peer that uses Nagle's
// algorithm waits for that ACK before it sends more.
void Connection::acknowledge_now() {
  system::set_option(bufferevent_getfd(events_), IPPROTO_TCP, TCP_QUICKACK, 1);
}

sip::Frame Connection::next_frame(std::string_view bytes) {
  sip::Frame frame = framer_.next(bytes, shared_.parser);
  // Content-Length is required on a stream. If it is missing all the same, the body is what came with the
  // head.
  const sip::Message& message = shared_.parser;
  if (frame.kind == Kind::message && !message.has(sip::HeaderId::content_length) &&
      message.has(sip::HeaderId::content_type) &&
      !sip::looks_like_start_line(text::before<'\n'>(message.body())))
    frame.size = message.bytes().size();
  return frame;
}

// A phone is not left to send the rest of a message that we refuse. But one message must not cost a trunk.
bool Connection::is_last(const sip::Frame& frame) const {
  return frame.is_last || (frame.kind == Kind::too_large && !is_trunk_);
}

void Connection::give_up_framing() {
  closing_ = true;
  deadline_ = Clock::now() + closing_time;
}

// An incomplete request is still passed to the engine, so that an emergency caller gets a response at once.
bool Connection::expire() {
  if (closing_ || (outgoing_ && !established_)) return true;
  const std::string_view bytes = contents(bufferevent_get_input(events_));
  const bool answerable = is_incomplete_request(bytes);
  if (framer_.has_found_message() && !framer_.is_skipping() && !answerable) {
    shared_.counters.add(Counter::stream_junk_skipped);
    evbuffer_drain(bufferevent_get_input(events_), bytes.size());
    framer_.forget_input();
    deadline_ = never;
    return false;
  }
  // If the owner has no room, the deadline stays, and the next call tries again.
  if (answerable && !shared_.owner.on_message(*this, bytes, shared_.parser)) return false;
  shared_.counters.add(Counter::connections_timed_out);
  give_up_framing();
  return !answerable;
}

bool Connection::is_incomplete_request(std::string_view bytes) {
  const bool is_incomplete = sip::is_incomplete(shared_.parser.parse(bytes));
  // If its lines end in CR alone, the parser sees no start line. The engine repairs that.
  const bool lacks_line_feeds =
      bytes.find('\n') == std::string_view::npos && bytes.find("\r\r") != std::string_view::npos;
  return is_incomplete && (shared_.parser.is_request() || lacks_line_feeds);
}

void Connection::take_unread(const TakeUnread& take) {
  std::string_view bytes = contents(bufferevent_get_input(events_));
  while (!closing_ && !bytes.empty()) {
    const sip::Frame frame = next_frame(bytes);
    if (frame.kind == Kind::incomplete) {
      if (is_incomplete_request(bytes)) take(bytes, shared_.parser, false);
      return;
    }
    if (frame.kind != Kind::ping && frame.kind != Kind::padding && frame.kind != Kind::junk)
      take(bytes.substr(0, frame.size), shared_.parser, true);
    bytes.remove_prefix(frame.size);
    closing_ = is_last(frame);
  }
}

void Connection::on_event(short what) {
  if ((what & BEV_EVENT_CONNECTED) != 0) {
    established_ = true;
    if (evbuffer_get_length(bufferevent_get_input(events_)) == 0) deadline_ = never;
    if (!outgoing_) acknowledge_now();  // the last step of a TLS handshake gets no response
    flush();
    shared_.owner.on_established(*this);
    if (what == BEV_EVENT_CONNECTED) return;
  }
  std::string cause = (what & BEV_EVENT_ERROR) != 0 ? system::last_error() : "";
  if ((what & BEV_EVENT_TIMEOUT) != 0) {
    cause = "the peer does not read";
    shared_.counters.add(Counter::connections_timed_out);
  }
  while (const unsigned long code = bufferevent_get_openssl_error(events_)) {
    if (ERR_GET_LIB(code) != 0) cause = tls_error(code);
  }
  if (!closing_ && evbuffer_get_length(bufferevent_get_input(events_)) > 0)
    shared_.counters.add(Counter::connections_cut_short);
  shared_.owner.on_closed(*this, cause);
}

}  // namespace sos::streams
