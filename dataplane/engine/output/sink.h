// Everything that comes out of the engine. The workers, `sosctl explain`, the tests and the benchmarks each
// implement Sink in their own way.
#pragma once

#include <string_view>

#include "dataplane/base/flow.h"
#include "dataplane/base/time_point.h"
#include "dataplane/engine/output/outcome.h"
#include "dataplane/engine/output/policy.h"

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

// One registration, security association, dialog, call, subscription or session, which is to outlast the
// process. It replaces any earlier one with the same kind and key.
struct SavedState {
  enum class Kind : uint8_t { registration, association, dialog, call, subscription, session };
  Kind kind = Kind::registration;
  uint64_t key = 0;
  uint64_t home = 0;  // engine::owner_of finds the worker to which it is restored
  TimePoint expires;
  std::string_view bytes;  // empty if the state has been deleted
};

// An attempt whose final response has come, but cannot be passed on.
struct FailedAttempt {
  uint64_t transaction = 0;
  uint8_t attempt = 0;
};

// A BYE has had a final response that is no refusal.
struct AcceptedBye {
  uint64_t call = 0, transaction = 0;
  uint64_t far_tag = 0;  // a digest
  inet::Address home;    // the address that the phone began the call at
};

// A call of this worker has moved to an address that belongs to another.
struct MovedCall {
  inet::Address to;
  TimePoint at;
  uint64_t user = 0,
           sent_by = 0;  // by which to find a registration that its phone has there already; 0 for none
};

// A phone has registered. The digests are those of pcscf::Binding and pcscf::Device.
struct RegisteredPhone {
  Flow flow;            // on which it listens
  TimePoint requested;  // when its REGISTER came
  uint64_t user = 0, contact = 0, sent_by = 0;
  uint32_t host = 0, instance = 0;
};

class Sink {
 public:
  virtual ~Sink() = default;
  virtual void send(const Outgoing& message) = 0;
  // The message belongs to another worker, whose engine must receive it.
  virtual void hand_over(size_t worker, const Flow& flow, std::string_view bytes, bool emergency) = 0;
  // Each other worker's engine is to get this in Engine::on_unusable_response.
  virtual void tell_other_workers(const FailedAttempt& /*failed*/) {}
  // That worker has the call, and its engine is to get this in Engine::on_accepted_bye.
  virtual void tell_worker(size_t /*worker*/, const AcceptedBye& /*bye*/) {}
  // That worker owns the address, and its engine is to get this in Engine::on_moved_call.
  virtual void tell_worker(size_t /*worker*/, const MovedCall& /*call*/) {}
  // Each other worker's engine is to get this in Engine::on_registered_phone.
  virtual void tell_other_workers(const RegisteredPhone& /*phone*/) {}
  virtual void record(const Outcome& outcome) = 0;
  virtual void confirm(const Confirmation& /*confirmation*/) {}
  // Asks DNS about a host name. `key` is from NameQuery::key(); the answer comes with a later snapshot.
  virtual void want_name(std::string_view key) = 0;
  // The answer is to be given to Engine::on_lost_answer. Returns false if the question cannot be sent.
  virtual bool ask_lost(const LostQuestion& /*question*/) { return false; }
  // What comes of it is to be given to Engine::on_policy_event. Returns false if the request cannot be sent.
  virtual bool ask_policy(const PolicyRequest& /*request*/) { return false; }
  virtual void record_session(const SessionReport& /*report*/) {}
  // Closes the flow's connection, if it has one.
  virtual void disconnect(const Flow& /*flow*/) {}
  // After a restart, the latest state for each key is to be given to Engine::restore.
  virtual void save(const SavedState& /*state*/) {}
};

}  // namespace sos::output
