// A phone's socket to the router, in whole SIP messages.
#pragma once

#include <chrono>
#include <memory>

#include "parsers/inet/address.h"
#include "parsers/sip/framer.h"
#include "system/descriptor.h"

struct ssl_st;

namespace sos::phone {

struct Connection {
  inet::Endpoint router;
  std::optional<inet::Address> source;
  inet::Transport transport = inet::Transport::udp;
  std::string ca;           // for TLS, a PEM file; empty: the system's authorities
  std::string server_name;  // what the router's certificate must name; empty: the router's address
};

class SipSocket {
 public:
  // With TLS, the caller must ignore SIGPIPE.
  SipSocket(const Connection& connection, std::chrono::milliseconds timeout);

  // Empty until something has gone wrong; from then on nothing is sent or received.
  const std::string& error() const { return error_; }
  const inet::Endpoint& local() const { return local_; }
  void send(const std::string& message);
  // Returns the next message, or an empty string at the deadline.
  std::string receive(std::chrono::steady_clock::time_point deadline);

 private:
  struct Free {
    void operator()(ssl_st* tls) const;
  };

  void start_tls(const Connection& connection);
  std::string read_block();

  bool is_stream_;
  system::Descriptor socket_;
  std::unique_ptr<ssl_st, Free> tls_;
  inet::Endpoint local_;
  std::string error_, buffer_;
  sip::Framer framer_;
};

}  // namespace sos::phone
