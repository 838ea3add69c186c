#include "dataplane/services/policy/diameter_peer.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <netinet/tcp.h>

#include <event2/event.h>
#include <utility>

#include "system/log.h"
#include "system/sockets.h"

namespace sos::policy {
namespace {

constexpr Duration reconnect_after = std::chrono::seconds(1);
constexpr Duration longest_greeting = std::chrono::seconds(5);
constexpr Duration watchdog_interval = std::chrono::seconds(6);  // the least that RFC 3539 allows
constexpr size_t largest_message = size_t{1} << 20;
constexpr size_t largest_backlog = size_t{8} << 20;

}  // namespace

void DiameterPeer::Free::operator()(bufferevent* connection) const { bufferevent_free(connection); }

void DiameterPeer::connect(TimePoint now) {
  state_ = State::connecting;
  deadline_ = now + longest_greeting;
  connection_.reset(bufferevent_socket_new(base_, -1, BEV_OPT_CLOSE_ON_FREE | BEV_OPT_DEFER_CALLBACKS));
  if (!connection_) return close("there is no memory for a connection");
  const auto on_read = [](bufferevent*, void* self) { static_cast<DiameterPeer*>(self)->on_readable(); };
  const auto on_event = [](bufferevent*, short what, void* context) {
    auto* self = static_cast<DiameterPeer*>(context);
    if ((what & BEV_EVENT_CONNECTED) != 0) return self->on_connected();
    self->close((what & BEV_EVENT_EOF) != 0 ? "it closed the connection" : system::last_error());
  };
  bufferevent_setcb(connection_.get(), on_read, nullptr, on_event, this);
  const system::SocketAddress address(peer_.address);
  if (bufferevent_socket_connect(connection_.get(), address.get(), static_cast<int>(address.size())) != 0)
    close(system::last_error());
}

void DiameterPeer::on_connected() {
  const int socket = bufferevent_getfd(connection_.get());
  system::set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
  system::set_dscp(socket, settings_.dscp);
  sockaddr_storage own{};
  socklen_t size = sizeof own;
  getsockname(socket, reinterpret_cast<sockaddr*>(&own), &size);
  state_ = State::exchanging;
  bufferevent_enable(connection_.get(), EV_READ);
  send_request(
      rx::capabilities_request(settings_, system::endpoint_of(reinterpret_cast<sockaddr*>(&own)).address));
}

void DiameterPeer::on_readable() {
  while (connection_) {
    evbuffer* input = bufferevent_get_input(connection_.get());
    const auto front = [&](size_t size) {
      return std::string_view(reinterpret_cast<char*>(evbuffer_pullup(input, static_cast<ssize_t>(size))),
                              size);
    };
    if (evbuffer_get_length(input) < diameter::header_size) return;
    const std::optional<size_t> size = diameter::message_size(front(diameter::header_size));
    if (!size || *size > largest_message) {
      counters_.add(Counter::policy_messages_malformed);
      return close("it sent something that is not Diameter");
    }
    if (evbuffer_get_length(input) < *size) return;
    const std::string message(front(*size));  // since handling it may close the connection
    evbuffer_drain(input, *size);
    on_message(message);
  }
}

void DiameterPeer::on_message(std::string_view bytes) {
  const diameter::Header header = diameter::read_header(bytes);
  const std::optional<diameter::Avps> avps = diameter::Avps::read(bytes.substr(diameter::header_size));
  if (state_ == State::exchanging) {
    const bool is_answer = avps && header.command == rx::command::capabilities && !header.is_request();
    const std::string fault = is_answer ? rx::fault_in_capabilities(*avps, peer_.host)
                                        : "it did not answer the capability exchange";
    if (!fault.empty()) return close(fault);
    state_ = State::open;
  }
  if (state_ == State::open) {
    deadline_ = Clock::now() + watchdog_interval;
    awaits_watchdog_ = false;
    set_trouble("");
  }
  if (header.command != rx::command::capabilities && header.command != rx::command::watchdog &&
      header.command != rx::command::disconnect)
    return owner_.on_message(*this, header, avps);
  if (!header.is_request()) return;
  const bool is_expected = header.command != rx::command::capabilities;
  send(
      rx::answer(settings_, header, {}, is_expected ? rx::result::success : rx::result::unsupported_command));
  if (header.command != rx::command::disconnect) return;
  state_ = State::closing;
  deadline_ = Clock::now() + reconnect_after;
  set_trouble("it asked to disconnect");
}

bool DiameterPeer::send(const std::string& message) {
  return is_open() && evbuffer_get_length(bufferevent_get_output(connection_.get())) < largest_backlog &&
         bufferevent_write(connection_.get(), message.data(), message.size()) == 0;
}

void DiameterPeer::send_request(std::string message) {
  diameter::Header header = diameter::read_header(message);
  header.hop_by_hop = header.end_to_end = owner_.next_identifier();
  diameter::set_header(header, message);
  bufferevent_write(connection_.get(), message.data(), message.size());
}

// A relay is not to blame for a PCRF behind it. So any message clears the peer, and the watchdog asks for
// one.
void DiameterPeer::suspect(TimePoint now) {
  if (!is_open() || deadline_ - watchdog_interval > now - turn_of_a_server) return;
  set_trouble("it does not answer");
  if (!awaits_watchdog_) deadline_ = now;
}

void DiameterPeer::on_tick(TimePoint now) {
  if (now < deadline_) return;
  if (state_ == State::closed) return connect(now);
  if (state_ != State::open || std::exchange(awaits_watchdog_, true))
    return close(state_ == State::closing ? trouble_ : "it does not answer");
  deadline_ = now + watchdog_interval;
  send_request(rx::watchdog_request(settings_));
}

void DiameterPeer::disconnect() {
  if (!is_open()) return;
  send_request(rx::disconnect_request(settings_));
  evbuffer* output = bufferevent_get_output(connection_.get());
  ::send(bufferevent_getfd(connection_.get()), evbuffer_pullup(output, -1), evbuffer_get_length(output),
         MSG_NOSIGNAL);
}

void DiameterPeer::close(const std::string& why) {
  set_trouble(why);
  connection_.reset();
  state_ = State::closed;
  deadline_ = Clock::now() + reconnect_after;
  awaits_watchdog_ = false;
  owner_.on_closed(*this);
}

void DiameterPeer::set_trouble(const std::string& why) {
  if (why == trouble_) return;
  trouble_ = why;
  why.empty() ? log::info("the Diameter peer {} is up", peer_.host)
              : log::warning("the Diameter peer {} is down: {}", peer_.host, why);
}

}  // namespace sos::policy
