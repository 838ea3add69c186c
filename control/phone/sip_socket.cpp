#include "control/phone/sip_socket.h"

#include <poll.h>

#include "system/sockets.h"

namespace sos::phone {

SipSocket::SipSocket(const inet::Endpoint& router, const std::optional<inet::Address>& source,
                     inet::Transport transport, std::chrono::milliseconds timeout)
    : is_stream_(transport != inet::Transport::udp) {
  const system::SocketAddress remote(router), local({source.value_or(inet::Address{}), 0});
  socket_ =
      system::Descriptor(socket(remote.family(), (is_stream_ ? SOCK_STREAM : SOCK_DGRAM) | SOCK_CLOEXEC, 0));
  const timeval send_timeout{timeout.count() / 1000, timeout.count() % 1000 * 1000};
  setsockopt(socket_.get(), SOL_SOCKET, SO_SNDTIMEO, &send_timeout, sizeof send_timeout);
  sockaddr_storage own{};
  socklen_t size = sizeof own;
  if ((source && bind(socket_.get(), local.get(), local.size()) != 0) ||
      connect(socket_.get(), remote.get(), remote.size()) != 0 ||
      getsockname(socket_.get(), reinterpret_cast<sockaddr*>(&own), &size) != 0) {
    error_ = errno == EINPROGRESS ? "the connection timed out" : system::last_error();
  }
  local_ = system::endpoint_of(reinterpret_cast<sockaddr*>(&own));
}

void SipSocket::send(const std::string& message) {
  if (error_.empty() && ::send(socket_.get(), message.data(), message.size(), MSG_NOSIGNAL) < 0)
    error_ = system::last_error();
}

std::string SipSocket::receive(std::chrono::steady_clock::time_point deadline) {
  sip::Message parsed;
  while (error_.empty()) {
    const sip::Frame frame = framer_.next(buffer_, parsed);
    if (frame.kind != sip::Frame::Kind::incomplete)
      return std::exchange(buffer_, buffer_.substr(frame.size)).substr(0, frame.size);
    pollfd readable{socket_.get(), POLLIN, 0};
    const auto left =
        std::chrono::ceil<std::chrono::milliseconds>(deadline - std::chrono::steady_clock::now()).count();
    if (poll(&readable, 1, static_cast<int>(std::max<int64_t>(left, 0))) <= 0) break;
    std::string block(65536, '\0');
    const ssize_t size = recv(socket_.get(), block.data(), block.size(), 0);
    if (size < 0 || (size == 0 && is_stream_))
      error_ = size < 0 ? system::last_error() : "the router closed the connection";
    block.resize(static_cast<size_t>(std::max<ssize_t>(size, 0)));
    if (!is_stream_) return block;
    buffer_ += block;
  }
  return "";
}

}  // namespace sos::phone
