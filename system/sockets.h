// Converts between inet::Endpoint and the kernel's socket addresses, and opens bound sockets.
#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include "parsers/inet/address.h"
#include "system/descriptor.h"

namespace sos::system {

class SocketAddress {
 public:
  explicit SocketAddress(const inet::Endpoint& endpoint) {
    const auto bytes = endpoint.address.bytes();
    if (endpoint.address.is_v4()) {
      v4_ = {.sin_family = AF_INET, .sin_port = htons(endpoint.port)};
      std::memcpy(&v4_.sin_addr, bytes.data(), bytes.size());
    } else {
      v6_ = {.sin6_family = AF_INET6, .sin6_port = htons(endpoint.port)};
      std::memcpy(&v6_.sin6_addr, bytes.data(), bytes.size());
    }
  }
  int family() const { return v4_.sin_family == AF_INET ? AF_INET : AF_INET6; }
  const sockaddr* get() const {
    return family() == AF_INET ? reinterpret_cast<const sockaddr*>(&v4_)
                               : reinterpret_cast<const sockaddr*>(&v6_);
  }
  socklen_t size() const { return family() == AF_INET ? sizeof v4_ : sizeof v6_; }

 private:
  sockaddr_in v4_{};
  sockaddr_in6 v6_{};
};

inline inet::Endpoint endpoint_of(const sockaddr* address) {
  if (address->sa_family == AF_INET) {
    const auto* v4 = reinterpret_cast<const sockaddr_in*>(address);
    return {inet::Address::from_bytes(&v4->sin_addr, 4), ntohs(v4->sin_port)};
  }
  const auto* v6 = reinterpret_cast<const sockaddr_in6*>(address);
  return {inet::Address::from_bytes(&v6->sin6_addr, 16), ntohs(v6->sin6_port)};
}

inline void set_option(int socket, int level, int name, int value) {
  setsockopt(socket, level, name, &value, sizeof value);
}

// For a socket of either IP family.
inline void set_dscp(int socket, uint8_t dscp) {
  set_option(socket, IPPROTO_IP, IP_TOS, dscp << 2);
  set_option(socket, IPPROTO_IPV6, IPV6_TCLASS, dscp << 2);
}
// The same with one system call, for a socket whose peer is known.
inline void set_dscp(int socket, uint8_t dscp, const inet::Address& peer) {
  set_option(socket, peer.is_v4() ? IPPROTO_IP : IPPROTO_IPV6, peer.is_v4() ? IP_TOS : IPV6_TCLASS,
             dscp << 2);
}

// A non-blocking socket on `local` that only `interface` can reach, so that the access side cannot talk to a
// core address. Closed, with errno set, if that fails. Sockets with `shares_port` may listen on one port.
inline Descriptor bound_socket(int type, const inet::Endpoint& local, const std::string& interface,
                               int protocol = 0, bool shares_port = false) {
  const SocketAddress address(local);
  Descriptor result(socket(address.family(), type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol));
  if (!result.is_open()) return result;
  if (type == SOCK_STREAM) set_option(result.get(), SOL_SOCKET, SO_REUSEADDR, 1);
  if (shares_port) set_option(result.get(), SOL_SOCKET, SO_REUSEPORT, 1);
  set_option(result.get(), IPPROTO_IP, IP_FREEBIND,
             1);  // a new IPv6 address takes a moment, even without DAD
  const bool bound = setsockopt(result.get(), SOL_SOCKET, SO_BINDTODEVICE, interface.data(),
                                static_cast<socklen_t>(interface.size())) == 0 &&
                     bind(result.get(), address.get(), address.size()) == 0;
  return bound ? std::move(result) : Descriptor();
}

}  // namespace sos::system
