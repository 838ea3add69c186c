#include "dataplane/engine/failover/stateless_proxy.h"

#include "dataplane/engine/failover/request_writer.h"
#include "dataplane/engine/proxy/own_headers.h"
#include "parsers/sip/name_address.h"
#include "parsers/sip/service_urn.h"

namespace sos::failover {

std::optional<StatelessProxy::Prepared> StatelessProxy::prepare(const proxy::Incoming& request,
                                                                const Forwarding& forwarding,
                                                                const TransactionUser& user) {
  std::optional<Target> target = Target{.flow = forwarding.hop.value_or(Flow{}), .preloaded = true};
  if (forwarding.route != nullptr) target = user.targets().only(request, forwarding);
  if (!target) return std::nullopt;

  const std::string_view other_uri =
      forwarding.route != nullptr ? user.targets().addressing(*forwarding.route, "", *target).request_uri
                                  : "";
  proxy::write_request_line(request.message.method_text(),
                            other_uri.empty() ? forwarding.request_uri : other_uri, forwarding.hop_routes,
                            forwarding.route == nullptr, out_.clear(), routes_.clear());
  Origin origin{request.flow, request.reply_to, request.transaction, request.call, forwarding.own};
  if (forwarding.needs_state)
    origin.own.marks = {};  // its CANCEL will have no marks, and needs the same branch
  write_via_and_route(node_, origin, *target, target->flow,
                      {routes_.view(), "", user.via_parameters(forwarding.role_text)}, out_);
  origin.own.marks = forwarding.own.marks;
  if (!request.is_ack_or_cancel()) user.write_headers(origin, forwarding.role_text, *target, out_);
  write_request_rest(request, forwarding.edits, out_);
  return Prepared{out_, target->flow};
}

// The request's transaction was lost in a restart, or there was no room for one. So it cannot fail over, and
// a failure that would have made it do so becomes a redirect.
bool StatelessProxy::calls_for_redirect(const Relayed& relayed) const {
  const proxy::Marks marks = relayed.token.marks;
  const uint16_t status = relayed.response.message.status();
  if (!marks.new_call || status < 300 || status == 487 ||
      relayed.response.envelope.cseq_method == sip::Method::cancel) {
    return false;
  }
  if (marks.dialled || status == 482 || node_.snapshot == nullptr) return true;
  // The response does not repeat the Request-URI, but a phone that sent a URN put it into To as well.
  const routing::Route* route =
      node_.snapshot->route_for(sip::uri_text_of(relayed.response.message.first(sip::HeaderId::to)));
  if (route == nullptr) route = node_.snapshot->route_for(sip::sos_urn);
  return route->pool->config->failover_on.test(status);
}

void StatelessProxy::on_response(const Relayed& relayed, TransactionUser& user) {
  if (!relayed.next_via) return counters_.add(Counter::dropped_stray_response);
  const sip::Via& via = *relayed.next_via;
  const proxy::Incoming& response = relayed.response;
  const Flow& to = relayed.token.reply_to;
  const uint16_t status = response.message.status();
  if (calls_for_redirect(relayed)) {
    const std::string_view called = sip::uri_text_of(response.message.first(sip::HeaderId::to));
    const proxy::Reply reply = user.give_up(to, via, called);
    write_reply({response.message, via, nullptr, relayed.token.transaction}, reply, out_.clear());
    counters_.add(Counter::emergency_stateless_redirects);
  } else if (response.envelope.cseq_method != sip::Method::invite &&
             (status == 408 || (status > 100 && status < 200))) {
    return counters_.add(Counter::dropped_forbidden_response);
  } else {
    write_relayed_response(response, via, relayed.edits, node_.keep_interval(to), out_.clear());
    counters_.add(Counter::responses_relayed);
  }
  const uint16_t port = via.port != 0 ? via.port : inet::default_port(to.transport);
  sender_.send(out_, to, relayed.token.marks.emergency, port);
}

}  // namespace sos::failover
