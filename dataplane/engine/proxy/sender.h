// Hands finished messages to the Sink, and answers requests for which no state is kept.
#pragma once

#include "dataplane/base/counters.h"
#include "dataplane/engine/output/sink.h"
#include "dataplane/engine/proxy/local_node.h"
#include "dataplane/engine/proxy/message_writer.h"

namespace sos::proxy {

class Sender {
 public:
  Sender(const LocalNode& node, output::Sink& sink, Counters& counters)
      : node_(node), sink_(sink), counters_(counters) {}

  // Returns false, and counts it, if the message has overflowed its buffer or does not fit into a datagram.
  bool send(const MessageBuffer& message, const Flow& flow, bool emergency, uint16_t reconnect_port = 0);
  // Sends a message that has been sent before.
  void resend(const output::Outgoing& message) { sink_.send(message); }
  // Does nothing for an ACK, which is never answered.
  void reply(const Incoming& request, const Reply& reply, bool emergency = false);

 private:
  const LocalNode& node_;
  output::Sink& sink_;
  Counters& counters_;
  MessageBuffer reply_;
};

}  // namespace sos::proxy
