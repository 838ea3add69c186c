#include "dataplane/engine/role/dialog_routes.h"

#include "dataplane/engine/proxy/named_hop.h"
#include "parsers/sip/name_address.h"

namespace sos::role {
namespace {

using Purpose = proxy::Tokens::Purpose;
using sip::HeaderId;
using Hosts = text::Buffer<2048>;

constexpr size_t seal_size = 16;

Purpose purpose_of(bool emergency) { return emergency ? Purpose::emergency_route_set : Purpose::route_set; }

void add_name(std::string_view host, Hosts& hosts) {
  if (text::all_of(host, [](char c) { return c == text::lower(c); })) return void(hosts.append(host, '\n'));
  for (const char c : host) hosts << text::lower(c);
  hosts << '\n';
}

// The host counts beside `maddr`, since the proxy at `maddr` may send the request on to it (RFC 3261 16.4).
void add_host(const sip::Uri& uri, Hosts& hosts) {
  add_name(uri.host, hosts);
  const std::string_view maddr = proxy::with_maddr_as_host(uri).host;
  add_name(maddr.data() != uri.host.data() ? maddr : "", hosts);
  const uint16_t port = uri.port == 5060 ? 0 : uri.port;
  hosts << proxy::bytes_of(port);
}

// A phone may respell a route, so the seal covers only where each one leads.
void write_hosts(const proxy::RouteValues& routes, std::string_view target, Hosts& hosts) {
  for (const std::string_view route : routes) add_host(sip::uri_of(route), hosts);
  if (routes.empty()) add_host(sip::parse_uri(target).value_or(sip::Uri{}), hosts << '>');
}

std::string_view seal_in(std::string_view parameters) {
  return sip::find_parameter(parameters, "rs").value_or("");
}

// The seal in a Record-Route value, found quickly if it stands where we wrote it.
std::string_view seal_in_value(std::string_view value) {
  const std::string_view end = text::from(value, value.size() - std::min(value.size(), seal_size + 5));
  if (end.starts_with(";rs=") && end.ends_with('>')) return end.substr(4, seal_size);
  return value.ends_with(";lr>") && value.find(";rs=") == std::string_view::npos
             ? ""
             : seal_in(sip::uri_of(value).parameters);
}

}  // namespace

std::string_view remote_target_of(const sip::Message& message) {
  const std::string_view uri = sip::uri_text_of(message.values(HeaderId::contact).next());
  return sip::has_scheme(uri) && text::find_any<' ', '\t', '\r', '\n', '\0'>(uri) == uri.size() ? uri : "";
}

void read_route_to_sender(const sip::Message& request, DialogRoute& route) {
  auto values = request.values(HeaderId::record_route);
  for (std::string_view value = values.next(); !value.empty(); value = values.next())
    route.routes.push(value);
  route.target = remote_target_of(request);
}

SealedParameters sealed_parameters(uint64_t seal_or_transaction) {
  SealedParameters parameters;
  (parameters << ";lr;rs=").hex(seal_or_transaction);
  return parameters;
}

uint64_t seal_of(const proxy::Tokens& tokens, uint64_t call, bool emergency, const proxy::RouteValues& routes,
                 std::string_view target) {
  Hosts hosts;
  write_hosts(routes, target, hosts);
  return tokens.sign(purpose_of(emergency), call, hosts.view());
}

bool has_seal(const proxy::Tokens& tokens, uint64_t call, bool emergency, const proxy::RouteValues& routes,
              std::string_view target, std::string_view own_parameters) {
  Hosts hosts;
  write_hosts(routes, target, hosts);
  return !hosts.overflowed() &&
         tokens.is_signed(purpose_of(emergency), call, hosts.view(), seal_in(own_parameters));
}

bool seal_response(const proxy::Incoming& response, const proxy::BranchToken& token,
                   const proxy::Tokens& tokens, DialogRoute& route, proxy::Edits& edits, Scratch& scratch) {
  route.target = remote_target_of(response.message);
  text::Buffer<seal_size> number;
  number.hex(token.transaction);

  // The topmost match counts, since the caller may have put values of its own below ours.
  text::BoundedList<std::string_view, 25> above;
  auto values = response.message.values(HeaderId::record_route);
  std::string_view ours = values.next();
  while (!ours.empty() && seal_in_value(ours) != number.view() && above.push(ours)) ours = values.next();
  const std::string_view placeholder = ours.empty() ? "" : seal_in_value(ours);
  if (placeholder != number.view()) return false;

  // The value directly above is the other half of our double Record-Route.
  const std::string_view own_user = text::before<'@'>(ours);
  if (!above.empty() && above.back().starts_with(own_user)) above.pop_back();
  for (size_t i = above.size(); i-- > 0;) route.routes.push(above[i]);

  const uint64_t call = proxy::Tokens::call_of(response.envelope.call_id);
  edits.old_in_record_route = placeholder;
  edits.new_in_record_route = scratch.make(
      [&](auto& out) { out.hex(seal_of(tokens, call, token.marks.emergency, route.routes, route.target)); });
  return true;
}

void prefetch_name(const DialogRoute& route, const proxy::LocalNode& node, output::Sink& sink) {
  const std::string_view next = route.routes.empty() ? route.target : sip::uri_text_of(route.routes[0]);
  const sip::Uri uri = proxy::with_maddr_as_host(sip::parse_uri(next).value_or(sip::Uri{}));
  if (!uri.host.empty() && text::is_letter(uri.host.back())) proxy::hop_named_by(uri, node, sink);
}

void follow_route_set(const Flow& usual, const proxy::LocalNode& node, Decision& decision) {
  failover::Forwarding& forwarding = decision.forwarding;
  const std::string_view next =
      forwarding.hop_routes.empty() ? forwarding.request_uri : sip::uri_text_of(forwarding.hop_routes[0]);
  forwarding.hop =
      proxy::hop_in_dialog(sip::parse_uri(next).value_or(sip::Uri{}), usual, node, decision.unknown_name);
}

void follow_sealed_route_set(const proxy::Incoming& request, const proxy::RouteSet& routes,
                             const proxy::RouteToken& token, const proxy::LocalNode& node,
                             Decision& decision) {
  failover::Forwarding& forwarding = decision.forwarding;
  forwarding.hop = token.core;
  if (!token.is_sealed) {  // the dialog began under release 0.1.0
    forwarding.hop_routes = routes.rest;
  } else if (has_seal(node.tokens, request.call, token.marks.emergency, routes.rest, routes.request_uri,
                      routes.own_parameters)) {
    forwarding.hop_routes = routes.rest;
    follow_route_set(token.core.value_or(Flow{}), node, decision);
  } else if (!routes.rest.empty()) {
    decision.because("the Routes behind ours are not those of its dialog, and are removed");
    decision.findings.push(Counter::routes_removed);
  }
}

void use_saved_route(std::string_view routes, std::string_view target, failover::Forwarding& forwarding) {
  while (!routes.empty()) forwarding.hop_routes.push(sip::take_value(routes));
  if (!target.empty()) forwarding.request_uri = target;
}

std::string_view joined(const proxy::RouteValues& routes, Scratch& scratch) {
  if (routes.size() == 1) return routes[0];
  return scratch.make([&](auto& out) {
    for (size_t i = 0; i < routes.size(); ++i) out << (i > 0 ? ", " : "") << routes[i];
  });
}

}  // namespace sos::role
