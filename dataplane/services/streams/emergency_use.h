// What one phone's connection has lately carried for emergency calls. That decides which connection is closed
// when there are too many.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "dataplane/base/time_point.h"
#include "parsers/sip/message.h"

namespace sos::streams {

class EmergencyUse {
 public:
  // In the order in which connections are given up.
  enum class Level : uint8_t {
    none,
    recent,   // an emergency message passed in the last hour, so the PSAP may call back
    in_call,  // an emergency call is being set up, or is established
  };

  // Both take only emergency messages. A received one cannot begin a call, since no worker has checked it
  // yet; the response that we send to an INVITE does.
  void on_received(const sip::Message& message, TimePoint now) { note(message, false, now); }
  void on_sent(const sip::Message& message, TimePoint now) { note(message, true, now); }

  Level level(TimePoint now) const;

 private:
  struct Call {
    size_t id = 0;  // a hash of the Call-ID
    bool established = false;
  };

  void note(const sip::Message& message, bool sent, TimePoint now);

  std::vector<Call> calls_;  // oldest first
  TimePoint last_message_;
};

}  // namespace sos::streams
