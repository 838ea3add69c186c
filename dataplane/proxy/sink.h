// Where the engine's results go. The workers, `sosctl explain`, the tests and the benchmarks each have one.
#pragma once

#include "dataplane/proxy/outcome.h"
#include "dataplane/routing/listeners.h"
#include "dataplane/routing/time.h"

namespace sos::proxy {

using routing::Duration;
using routing::Flow;
using routing::never;
using routing::Side;
using routing::TimePoint;
using routing::Transport;

struct Outgoing {
  Flow flow;
  std::string_view bytes;  // valid only during the call
  bool emergency = false;
  uint16_t reconnect_port = 0;  // for a stream: the port to connect to if the connection is gone; 0 for none
};

class Sink {
 public:
  virtual ~Sink() = default;
  virtual void send(const Outgoing& message) = 0;
  // The message belongs to another worker, whose engine must receive it.
  virtual void hand_over(size_t worker, const Flow& flow, std::string_view bytes, bool emergency) = 0;
  virtual void record(const Outcome& outcome) = 0;
  // A Route named a host. The key is a NameQuery's; the answer comes with a later snapshot.
  virtual void want_name(std::string_view key) = 0;
};

}  // namespace sos::proxy
