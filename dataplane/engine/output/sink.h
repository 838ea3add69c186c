// Where the engine's results go. The workers, `sosctl explain`, the tests and the benchmarks each have one.
#pragma once

#include "dataplane/base/time_point.h"
#include "dataplane/engine/output/outcome.h"
#include "dataplane/engine/routing/listeners.h"

namespace sos::output {

struct Outgoing {
  Flow flow;
  std::string_view bytes;  // valid only during the call
  bool emergency = false;
  uint16_t reconnect_port = 0;  // for a stream: the port to connect to if the connection is gone; 0 for none
};

struct LostQuestion {
  uint64_t transaction = 0;
  std::string_view server, service;
  std::string_view location;  // a PIDF-LO
};

// A piece of state that is to outlast the process. It takes the place of any with the same kind and key.
struct SavedState {
  enum class Kind : uint8_t { registration, association, dialog };
  Kind kind = Kind::registration;
  uint64_t key = 0;
  uint64_t home = 0;  // the hash that chooses its worker
  TimePoint expires;
  std::string_view bytes;  // empty: it is gone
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
  // The answer comes to Engine::on_lost_answer. False if it cannot be asked.
  virtual bool ask_lost(const LostQuestion& /*question*/) { return false; }
  // The connection, if there is one, can carry nothing more.
  virtual void disconnect(const Flow& /*flow*/) {}
  // After a restart it comes back to Engine::restore.
  virtual void save(const SavedState& /*kept*/) {}
};

}  // namespace sos::output
