#include "dataplane/engine/role/dialog_routes.h"

#include "dataplane/base/tables/checksum.h"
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
void write_hosts(const sip::Uri& next, const proxy::RouteValues& routes, Hosts& hosts) {
  add_host(next, routes.empty() ? hosts << '>' : hosts);
  for (size_t i = 1; i < routes.size(); ++i) add_host(sip::uri_of(routes[i]), hosts);
}

uint64_t sign_hosts(const proxy::Tokens& tokens, uint64_t call, bool emergency, const sip::Uri& next,
                    const proxy::RouteValues& routes) {
  Hosts hosts;
  write_hosts(next, routes, hosts);
  return tokens.sign(purpose_of(emergency), call, hosts.view());
}

bool has_host_name(const sip::Uri& uri) {
  const std::string_view host = proxy::with_maddr_as_host(uri).host;
  return !host.starts_with('[') && !text::all_of(host, [](char c) { return text::is_digit(c) || c == '.'; });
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

sip::Uri next_uri(const proxy::RouteValues& routes, std::string_view target) {
  return sip::read_uri(routes.empty() ? target : sip::uri_text_of(routes[0]));
}

sip::Uri next_uri(std::string_view routes, std::string_view target) {
  return sip::read_uri(routes.empty() ? target : sip::uri_text_of(sip::take_value(routes)));
}

void add_routes(std::string_view header_value, proxy::RouteValues& routes) {
  while (!header_value.empty()) routes.push(sip::take_value(header_value));
}

std::string_view remote_target_of(const sip::Message& message) {
  const std::string_view uri = sip::uri_text_of(message.values(HeaderId::contact).next());
  return sip::can_be_request_uri(uri) ? uri : "";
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
  return sign_hosts(tokens, call, emergency, next_uri(routes, target), routes);
}

bool has_seal(const proxy::Tokens& tokens, uint64_t call, bool emergency, const proxy::RouteValues& routes,
              std::string_view target, std::string_view own_parameters) {
  Hosts hosts;
  write_hosts(next_uri(routes, target), routes, hosts);
  return !hosts.overflowed() &&
         tokens.is_signed(purpose_of(emergency), call, hosts.view(), seal_in(own_parameters));
}

bool seal_response(const proxy::Incoming& response, const proxy::BranchToken& token,
                   const proxy::LocalNode& node, output::Sink& sink, DialogRoute& route, proxy::Edits& edits,
                   Scratch& scratch) {
  route.target = remote_target_of(response.message);
  text::Buffer<seal_size> number;
  number.hex(token.transaction);

  // The topmost match counts, since the caller may have put values of its own below ours.
  text::BoundedList<std::string_view, 25> above;
  auto values = response.message.values(HeaderId::record_route);
  std::string_view ours = values.next();
  std::string_view placeholder;
  while (!ours.empty() && (placeholder = seal_in_value(ours)) != number.view() && above.push(ours))
    ours = values.next();
  if (placeholder != number.view()) return false;

  // The value directly above is the other half of our double Record-Route.
  const std::string_view own_user = text::before<'@'>(ours);
  if (!above.empty() && above.back().starts_with(own_user)) above.pop_back();
  for (size_t i = above.size(); i-- > 0;) route.routes.push(above[i]);

  const sip::Uri next = next_uri(route.routes, route.target);
  const uint64_t seal = sign_hosts(node.tokens, response.call, token.marks.emergency, next, route.routes);
  edits.old_in_record_route = placeholder;
  edits.new_in_record_route = scratch.make([&](auto& out) { out.hex(seal); });
  if (has_host_name(next)) proxy::look_up_early(next, node, sink);
  return true;
}

void follow_route_set(const Flow& usual, const proxy::LocalNode& node, Decision& decision) {
  failover::Forwarding& forwarding = decision.forwarding;
  forwarding.hop = proxy::hop_in_dialog(next_uri(forwarding.hop_routes, forwarding.request_uri), usual, node,
                                        decision.unknown_name);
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

void use_saved_route(const SavedRoute& saved, Decision& decision) {
  failover::Forwarding& forwarding = decision.forwarding;
  if (!saved.routes.empty()) add_routes(decision.scratch.copy(saved.routes), forwarding.hop_routes);
  const bool may_stay = saved.target.empty() || forwarding.request_uri == saved.target ||
                        (!saved.target_before.empty() && forwarding.request_uri == saved.target_before);
  if (!may_stay) forwarding.request_uri = decision.scratch.copy(saved.target);
}

bool names_sender(const sip::Uri& uri, const proxy::Incoming& message) {
  return inet::Address::parse(uri.host) == message.flow.remote.address &&
         (uri.port != 0 ? uri.port : 5060) == message.flow.remote.port;
}

void AckWatch::on_request(const proxy::Incoming& request) {
  if (awaited_ == 0 ? request.is(sip::Method::ack) : request.message.method_text() == "PRACK")
    has_passed_ = true;
}

bool AckWatch::on_response(const sip::Message& response) {
  const bool is_provisional = response.status() < 200;
  if (is_provisional && !response.has(HeaderId::require)) return false;
  const uint32_t digest =
      is_provisional ? static_cast<uint32_t>(tables::checksum_of(response.bytes())) | 1 : 0;
  const bool has_passed = std::exchange(has_passed_, false);
  if (std::exchange(awaited_, digest) == digest) return has_passed && ++lost_ % 2 == 0;
  lost_ = 0;
  return false;
}

std::string_view joined(const proxy::RouteValues& routes, Scratch& scratch) {
  if (routes.size() == 1) return routes[0];
  return scratch.make([&](auto& out) {
    for (size_t i = 0; i < routes.size(); ++i) out << (i > 0 ? ", " : "") << routes[i];
  });
}

}  // namespace sos::role
