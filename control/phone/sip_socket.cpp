#include "control/phone/sip_socket.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <poll.h>

#include "system/sockets.h"

namespace sos::phone {
namespace {

// The cause of a failure that OpenSSL has just returned.
std::string tls_failure(const SSL* tls) {
  const char* reason = ERR_reason_error_string(ERR_get_error());
  ERR_clear_error();
  if (const long result = SSL_get_verify_result(tls); result != X509_V_OK)
    return std::string("the router's certificate is refused (") + X509_verify_cert_error_string(result) +
           "); see --ca and --server-name";
  return reason != nullptr ? std::string("TLS has failed: ") + reason
                           : "the TLS connection closed or timed out";
}

}  // namespace

void SipSocket::Free::operator()(ssl_st* tls) const { SSL_free(tls); }

SipSocket::SipSocket(const Connection& connection, std::chrono::milliseconds timeout)
    : is_stream_(connection.transport != inet::Transport::udp) {
  const std::optional<inet::Address>& source = connection.source;
  const system::SocketAddress remote(connection.router), local({source.value_or(inet::Address{}), 0});
  socket_ =
      system::Descriptor(socket(remote.family(), (is_stream_ ? SOCK_STREAM : SOCK_DGRAM) | SOCK_CLOEXEC, 0));
  const timeval limit{timeout.count() / 1000, timeout.count() % 1000 * 1000};
  for (const int option : {SO_SNDTIMEO, SO_RCVTIMEO})
    setsockopt(socket_.get(), SOL_SOCKET, option, &limit, sizeof limit);
  sockaddr_storage own{};
  socklen_t size = sizeof own;
  if ((source && bind(socket_.get(), local.get(), local.size()) != 0) ||
      connect(socket_.get(), remote.get(), remote.size()) != 0 ||
      getsockname(socket_.get(), reinterpret_cast<sockaddr*>(&own), &size) != 0) {
    error_ = errno == EINPROGRESS ? "the connection timed out" : system::last_error();
  }
  local_ = system::endpoint_of(reinterpret_cast<sockaddr*>(&own));
  if (error_.empty() && connection.transport == inet::Transport::tls) start_tls(connection);
}

void SipSocket::start_tls(const Connection& connection) {
  const std::unique_ptr<SSL_CTX, void (*)(SSL_CTX*)> context(SSL_CTX_new(TLS_client_method()), SSL_CTX_free);
  if (!context) throw std::bad_alloc();
  SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER, nullptr);
  // Else a read would block after a record that holds no SIP, such as a session ticket.
  SSL_CTX_clear_mode(context.get(), SSL_MODE_AUTO_RETRY);
  if (connection.ca.empty()) {
    SSL_CTX_set_default_verify_paths(context.get());
  } else if (SSL_CTX_load_verify_file(context.get(), connection.ca.c_str()) != 1) {
    throw std::runtime_error("cannot read a PEM certificate from " + connection.ca);
  }
  tls_.reset(SSL_new(context.get()));
  SSL_set_fd(tls_.get(), socket_.get());
  if (const std::string& name = connection.server_name; name.empty()) {
    const auto address = connection.router.address.bytes();
    X509_VERIFY_PARAM_set1_ip(SSL_get0_param(tls_.get()), address.data(), address.size());
  } else {
    SSL_set1_host(tls_.get(), name.c_str());
    SSL_set_tlsext_host_name(tls_.get(), name.c_str());
  }
  int result = 0;
  do {
    errno = 0;
    result = SSL_connect(tls_.get());
  } while (SSL_get_error(tls_.get(), result) == SSL_ERROR_WANT_READ && errno != EAGAIN);
  if (result != 1) error_ = tls_failure(tls_.get());
}

void SipSocket::send(const std::string& message) {
  if (!error_.empty()) return;
  if (tls_) {
    if (SSL_write(tls_.get(), message.data(), static_cast<int>(message.size())) <= 0)
      error_ = tls_failure(tls_.get());
  } else if (::send(socket_.get(), message.data(), message.size(), MSG_NOSIGNAL) < 0) {
    error_ = system::last_error();
  }
}

// A block is larger than a TLS record, so OpenSSL keeps nothing back that poll() would miss.
std::string SipSocket::read_block() {
  std::string block(65536, '\0');
  ssize_t size = 0;
  if (tls_) {
    const int result = SSL_read(tls_.get(), block.data(), static_cast<int>(block.size()));
    if (result <= 0 && SSL_get_error(tls_.get(), result) != SSL_ERROR_WANT_READ)
      error_ = tls_failure(tls_.get());
    size = result;
  } else {
    size = recv(socket_.get(), block.data(), block.size(), 0);
    if (size < 0 || (size == 0 && is_stream_))
      error_ = size < 0 ? system::last_error() : "the router closed the connection";
  }
  block.resize(static_cast<size_t>(std::max<ssize_t>(size, 0)));
  return block;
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
    if (!is_stream_) return read_block();
    buffer_ += read_block();
  }
  return "";
}

}  // namespace sos::phone
