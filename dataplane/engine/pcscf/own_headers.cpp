#include "dataplane/engine/pcscf/own_headers.h"
#include "dataplane/engine/role/dialog_routes.h"

namespace sos::pcscf {
namespace {

// A phone may listen on another port than it sends from. But calls and registrations are known by the source,
// so the token of an emergency call or of a subscription to the reg event must name that.
const Flow& flow_for_dialog(const failover::Origin& origin) {
  const failover::OwnHeaders& own = origin.own;
  const bool needs_source =
      own.marks.emergency || own.marks.new_call || own.reg_event || origin.source.is_protected();
  return needs_source ? origin.source : origin.reply_to;
}

// Two values, since the two sides never share an address and port (RFC 5658).
void write_record_route(const proxy::LocalNode& node, const failover::Origin& origin, const Flow& next_hop,
                        sip::MessageBuffer& out) {
  const bool from_phone = node.listeners.side(origin.source) == Side::access;
  const proxy::RouteToken route{
      .marks = {.emergency = origin.own.marks.emergency, .external = origin.own.marks.external},
      .phone = from_phone ? flow_for_dialog(origin) : next_hop,
      .core = from_phone ? next_hop : origin.own.dialog_hop,
      .is_sealed = true,
      .is_reg_event = origin.own.reg_event};
  const auto sealed = role::sealed_parameters(from_phone ? origin.transaction : origin.own.route_seal);
  const proxy::TokenText token = node.tokens.write(route, origin.call);
  const Flow core = node.listeners.advertised_core_flow(route.phone, from_phone ? next_hop : origin.source);
  for (const Flow* flow : {from_phone ? &core : &route.phone, from_phone ? &route.phone : &core})
    out.append(
        "Record-Route: ",
        proxy::own_uri(node.listeners, *flow, token.view(), flow == &core ? ";lr" : sealed.view()).view(),
        "\r\n");
}

}  // namespace

void write_own_headers(const proxy::LocalNode& node, const failover::Origin& origin,
                       std::string_view charging_vector, const failover::Target& target,
                       sip::MessageBuffer& out) {
  if (origin.own.record_route) write_record_route(node, origin, target.flow, out);
  if (origin.own.path)
    out << "Path: " << path_uri(node, origin.source, origin.own.emergency_path, target.flow).view() << "\r\n";
  if (!charging_vector.empty())
    out.append("P-Charging-Vector: ", target.preloaded ? charging_vector : text::before<';'>(charging_vector),
               "\r\n");
}

proxy::OwnUri path_uri(const proxy::LocalNode& node, const Flow& phone, bool emergency, const Flow& core,
                       std::optional<uint32_t> signed_by) {
  const proxy::TokenText token =
      node.tokens.write(proxy::RouteToken{{.emergency = emergency}, phone}, 0, signed_by);
  return proxy::own_uri(node.listeners, node.listeners.advertised_core_flow(phone, core), token.view(),
                        ";lr;ob");
}

}  // namespace sos::pcscf
