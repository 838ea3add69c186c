#include "dataplane/engine/proxy/local_node.h"

namespace sos::proxy {

bool Context::send_draft(const Flow& flow, bool emergency, uint16_t reconnect_port) {
  const size_t largest_datagram = flow.remote.address.is_v4() ? 65507 : 65527;
  if (draft_.overflowed() || (!flow.is_stream() && draft_.size() > largest_datagram)) {
    counters.add(Counter::dropped_too_large);
    return false;
  }
  sink.send({flow, draft_.view(), emergency, reconnect_port});
  return true;
}

void Context::reply(const Incoming& request, const Reply& reply, bool emergency) {
  if (request.is(sip::Method::ack)) return;
  const uint32_t keep_s = reply.status > 100 ? keep_interval(request.flow) : 0;
  write_reply({request.message, request.envelope.via, &request, request.transaction, keep_s}, reply, draft());
  send_draft(request.reply_to, emergency, request.sent_by_port());
}

uint32_t Context::keep_interval(const Flow& flow) const {
  return snapshot != nullptr && side(flow) == Side::access ? snapshot->policy().keep_interval_s : 0;
}

bool Context::has_connection_beside(const Flow& flow) const {
  if (flow.is_stream() || snapshot == nullptr || side(flow) != Side::core) return false;
  const routing::Member* member = snapshot->member_at(flow.remote);
  return member != nullptr && member->flow == flow && !member->config->transport &&
         member->state->connected();
}

void Context::record(const Outcome& outcome) {
  constexpr std::array by_result{Counter::emergency_answered, Counter::emergency_redirected,
                                 Counter::emergency_failed,   Counter::emergency_cancelled,
                                 Counter::emergency_ignored,  Counter::emergency_stateless,
                                 Counter::location_updates};
  if (!outcome.test) counters.add(by_result[static_cast<size_t>(outcome.result)]);
  const bool given_up =
      outcome.result == Outcome::Result::redirected || (outcome.status == 480 && *outcome.why != '\0');
  if (!outcome.test && given_up && !outcome.by_policy) counters.add(Counter::emergency_unrouted);
  sink.record(outcome);
}

}  // namespace sos::proxy
