#include "dataplane/engine/proxy/own_headers.h"

#include "parsers/sip/name_address.h"

namespace sos::proxy {

void write_request_line(std::string_view method, std::string_view request_uri, const RouteValues& routes,
                        bool routes_lead, sip::MessageBuffer& line, sip::MessageBuffer& route_value) {
  const std::string_view next_text = routes.empty() || !routes_lead ? "" : sip::uri_text_of(routes[0]);
  const auto next = next_text.empty() ? std::nullopt : sip::parse_uri(next_text);
  const bool strict = next && next->is_sip() && !next->has("lr") && sip::can_be_request_uri(next_text);
  line.append(method, ' ', strict ? next_text : request_uri, " SIP/2.0\r\n");
  const auto separator = [&] { return route_value.size() > 0 ? ", " : ""; };
  for (size_t i = strict ? 1 : 0; i < routes.size(); ++i) route_value << separator() << routes[i];
  if (strict) route_value << separator() << '<' << request_uri << '>';
}

void write_via(const LocalNode& node, const Flow& flow, const BranchToken& branch,
               std::string_view parameters, sip::MessageBuffer& out) {
  constexpr std::array<std::string_view, 3> protocols{"Via: SIP/2.0/UDP ", "Via: SIP/2.0/TCP ",
                                                      "Via: SIP/2.0/TLS "};
  out.append(protocols[static_cast<size_t>(flow.transport)], node.listeners.sent_by(flow),
             ";branch=", node.tokens.write(branch, node.listeners[flow.listener].shared).view(), parameters,
             "\r\n");
}

OwnUri own_uri(const routing::Listeners& listeners, const Flow& flow, std::string_view user,
               std::string_view parameters) {
  OwnUri uri;
  uri.append("<sip:", user);
  if (!user.empty()) uri << '@';
  uri << listeners.sent_by(flow);
  if (flow.is_stream()) uri << ";transport=" << name(flow.transport);
  uri.append(parameters, '>');
  return uri;
}

}  // namespace sos::proxy
