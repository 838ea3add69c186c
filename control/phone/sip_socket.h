// A phone's socket to the router, in whole SIP messages.
#pragma once

#include <chrono>

#include "parsers/inet/address.h"
#include "parsers/sip/framer.h"
#include "system/descriptor.h"

namespace sos::phone {

class SipSocket {
 public:
  SipSocket(const inet::Endpoint& router, const std::optional<inet::Address>& source,
            inet::Transport transport, std::chrono::milliseconds timeout);

  // Empty until something has gone wrong; from then on nothing is sent or received.
  const std::string& error() const { return error_; }
  const inet::Endpoint& local() const { return local_; }
  void send(const std::string& message);
  // Returns the next message, or an empty string at the deadline.
  std::string receive(std::chrono::steady_clock::time_point deadline);

 private:
  bool is_stream_;
  system::Descriptor socket_;
  inet::Endpoint local_;
  std::string error_, buffer_;
  sip::Framer framer_;
};

}  // namespace sos::phone
