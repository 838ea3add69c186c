#include "dataplane/engine/failover/stateless_proxy.h"

#include "dataplane/engine/role/pool_targets.h"
#include "parsers/sip/name_address.h"
#include "parsers/sip/service_urn.h"

namespace sos::proxy {

std::optional<Hop> StatelessProxy::draft(const Incoming& request, const Forwarding& forwarding) {
  std::optional<Hop> hop = Hop{.flow = forwarding.hop.value_or(Flow{}), .fixed = true};
  if (forwarding.route != nullptr)
    hop = next_hop(*forwarding.route, {request.call, request.now}, nullptr, forwarding.hop);
  if (!hop) return std::nullopt;

  Origin origin{request.flow, request.reply_to, request.transaction, request.call, forwarding.stamp};
  MessageBuffer& out = context_.draft();
  HopWriter::write_start(request.message.method_text(),
                         HopWriter::request_uri_for(*hop, forwarding.route, {}, forwarding.request_uri),
                         forwarding, out, fixed_routes_.clear());
  if (forwarding.needs_state)
    origin.stamp.marks = {};  // the branch must be one that its CANCEL would get too
  context_.hops.write_via_and_route(origin, *hop, fixed_routes_.view(), out);
  origin.stamp = forwarding.stamp;
  if (!request.follows()) context_.hops.write_stamp(origin, *hop, out);
  if (!hop->ends_at_psap()) out << forwarding.inner_headers;
  write_request_rest(request, forwarding.edits, out);
  return hop;
}

// The transaction was lost in a restart, or there never was room for one. There is no failing over now.
bool StatelessProxy::calls_for_redirect(const Relayed& relayed) const {
  const Marks marks = relayed.token.marks;
  const uint16_t status = relayed.response.message.status();
  if (!marks.new_call || status < 300 || status == 487 ||
      relayed.response.envelope.cseq_method == sip::Method::cancel) {
    return false;
  }
  if (marks.dialled || context_.snapshot == nullptr) return true;
  // The response does not repeat the Request-URI, but a phone that sent a URN put it into To as well.
  const routing::Route* route =
      context_.snapshot->route_for(sip::uri_text_of(relayed.response.message.first(sip::HeaderId::to)));
  if (route == nullptr) route = context_.snapshot->route_for(sip::sos_urn);
  return route->pool->config->failover_on.test(status);
}

void StatelessProxy::on_response(const Relayed& relayed) {
  if (!relayed.next_via) return context_.counters.add(Counter::dropped_stray_response);
  const sip::Via& via = *relayed.next_via;
  const Incoming& response = relayed.response;
  const Flow& to = relayed.token.reply_to;
  const uint16_t status = response.message.status();
  if (calls_for_redirect(relayed)) {
    const std::string_view called = sip::uri_text_of(response.message.first(sip::HeaderId::to));
    const Reply reply = context_.user->give_up(to, via, called);
    write_reply({response.message, via, nullptr, relayed.token.transaction}, reply, context_.draft());
    context_.counters.add(Counter::emergency_stateless_redirects);
  } else if (response.envelope.cseq_method != sip::Method::invite &&
             (status == 408 || (status > 100 && status < 200))) {
    return context_.counters.add(Counter::dropped_forbidden_response);
  } else {
    write_relayed_response(response, via, relayed.edits, context_.keep_interval(to), context_.draft());
    context_.counters.add(Counter::responses_relayed);
  }
  const uint16_t port = via.port != 0 ? via.port : inet::default_port(to.transport);
  context_.send_draft(to, relayed.token.marks.emergency, port);
}

}  // namespace sos::proxy
