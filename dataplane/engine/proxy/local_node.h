// What the parts of one engine share. It belongs to one thread.
#pragma once

#include "dataplane/base/counters.h"
#include "dataplane/engine/failover/request_writer.h"
#include "dataplane/engine/proxy/message_writer.h"
#include "dataplane/engine/routing/snapshot.h"

namespace sos::proxy {

// All of an E-CSCF's peers are in the network, whichever listener they use. `snapshot` may be null.
inline Side side_of(const Flow& flow, const routing::Listeners& listeners,
                    const routing::Snapshot* snapshot) {
  return snapshot != nullptr && snapshot->is_ecscf() ? Side::core : listeners.side(flow);
}

// What the transactions need from the role.
class TransactionUser {
 public:
  virtual ~TransactionUser() = default;
  // The answer to an emergency request that nobody takes. The views hold until the next call.
  virtual Reply give_up(const Flow& caller, const sip::Via& via, std::string_view service) = 0;
  // An emergency or test request has had a final response that makes no dialog.
  virtual void on_ended(const Origin& /*origin*/) {}
};

class Context {
 public:
  Context(const routing::Listeners& own_listeners, const Key& key, size_t worker_number, Sink& output,
          Counters& counts)
      : listeners(own_listeners),
        tokens(key),
        hops(listeners, tokens),
        worker(worker_number),
        sink(output),
        counters(counts) {}

  const routing::Listeners& listeners;
  Tokens tokens;
  const HopWriter hops;
  const size_t worker;
  Sink& sink;
  Counters& counters;
  const routing::Snapshot* snapshot = nullptr;  // null until there is routing config

  TransactionUser* user = nullptr;
  bool draining = false;  // OPTIONS to a listener gets 503; calls are routed as ever

  Side side(const Flow& flow) const { return side_of(flow, listeners, snapshot); }

  // The one message that is being written. It stays until the next draft().
  MessageBuffer& draft() { return draft_.clear(); }
  MessageBuffer& drafting() { return draft_; }
  std::string_view drafted() const { return draft_.view(); }
  // False, and counted, if the draft is too large for the flow.
  bool send_draft(const Flow& flow, bool emergency, uint16_t reconnect_port = 0);
  // Answers a request without keeping state. An ACK is never answered.
  void reply(const Incoming& request, const Reply& reply, bool emergency = false);

  // The value for `keep` in a response to `flow`; 0 for none.
  uint32_t keep_interval(const Flow& flow) const;
  // True if a large request may take an open TCP connection in place of `flow`.
  bool has_connection_beside(const Flow& flow) const;

  // Counts and records how an emergency request ended.
  void record(const Outcome& outcome);

 private:
  MessageBuffer draft_;
};

// Above this a request prefers TCP (RFC 3261 18.1.1).
constexpr size_t large_request = 1300;

}  // namespace sos::proxy
