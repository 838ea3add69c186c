#include "dataplane/engine/proxy/sender.h"

namespace sos::proxy {

bool Sender::send(const MessageBuffer& message, const Flow& flow, bool emergency, uint16_t reconnect_port) {
  const size_t largest_datagram = flow.remote.address.is_v4() ? 65507 : 65527;
  if (message.overflowed() || (!flow.is_stream() && message.size() > largest_datagram)) {
    counters_.add(Counter::dropped_too_large);
    return false;
  }
  sink_.send({flow, message.view(), emergency, reconnect_port});
  return true;
}

void Sender::reply(const Incoming& request, const Reply& reply, bool emergency) {
  if (request.is(sip::Method::ack)) return;
  const uint32_t keep_s = reply.status > 100 ? node_.keep_interval(request.flow) : 0;
  write_reply({request.message, request.envelope.via, &request, request.transaction, keep_s}, reply,
              reply_.clear());
  send(reply_, request.reply_to, emergency, request.sent_by_port());
}

}  // namespace sos::proxy
