#include "dataplane/engine/failover/request_writer.h"

#include "parsers/sip/name_address.h"

namespace sos::proxy {

void HopWriter::write_start(std::string_view method, std::string_view request_uri,
                            const Forwarding& forwarding, sip::MessageBuffer& line,
                            sip::MessageBuffer& fixed_routes) {
  const RouteValues& routes = forwarding.hop_routes;
  const std::string_view next_text =
      routes.empty() || forwarding.route != nullptr ? "" : sip::uri_text_of(routes[0]);
  const auto next = sip::parse_uri(next_text);
  const bool strict =
      next && next->is_sip() && !next->has("lr") && text::all_of(next_text, [](char c) { return c > ' '; });
  line << method << ' ' << (strict ? next_text : request_uri) << " SIP/2.0\r\n";
  const auto separator = [&] { return fixed_routes.size() > 0 ? ", " : ""; };
  for (size_t i = strict ? 1 : 0; i < routes.size(); ++i) fixed_routes << separator() << routes[i];
  if (strict) fixed_routes << separator() << '<' << request_uri << '>';
}

std::string_view HopWriter::request_uri_for(const Hop& hop, const routing::Route* route,
                                            const Referral& referral, std::string_view own) {
  if (!hop.goes_to(config::Pool::Kind::bgcf)) return own;
  return hop.referral != 0 ? referral.uri : route->request_uri;
}

void HopWriter::write_via_and_route(const Origin& origin, const Hop& hop, std::string_view fixed_routes,
                                    sip::MessageBuffer& out, const Referral& referral) const {
  constexpr std::array<std::string_view, 3> protocols{"Via: SIP/2.0/UDP ", "Via: SIP/2.0/TCP ",
                                                      "Via: SIP/2.0/TLS "};
  const Flow carrier = hop.carrier();
  BranchToken branch{origin.stamp.marks, origin.reply_to, origin.transaction, hop.attempt};
  branch.marks.psap = branch.marks.psap || hop.ends_at_psap();
  branch.marks.ecscf = false;
  out << protocols[static_cast<size_t>(carrier.transport)] << listeners_.sent_by(carrier)
      << ";branch=" << tokens_.write(branch, listeners_[carrier.listener].shared).view() << "\r\n";
  if (hop.fixed && !fixed_routes.empty()) out << "Route: " << fixed_routes << "\r\n";
  if (hop.ibcf != nullptr) out << "Route: " << hop.ibcf->route << "\r\n";
  if (hop.member != nullptr) out << "Route: " << hop.member->route << "\r\n";
  if (hop.member == nullptr && hop.referral != 0)
    out << "Route: <" << referral.uri
        << (sip::parse_uri(referral.uri).value_or(sip::Uri{}).has("lr") ? ">\r\n" : ";lr>\r\n");
}

void HopWriter::write_stamp(const Origin& origin, const Hop& hop, sip::MessageBuffer& out) const {
  const Stamp& stamp = origin.stamp;
  if (stamp.record_route && stamp.located.source != Located::Source::not_sought) {
    // An E-CSCF may have both peers on one listener, so a parameter tells which way a request goes.
    const RouteToken route{
        {.emergency = stamp.marks.emergency, .external = true, .psap = hop.ends_at_psap(), .ecscf = true},
        stamp.dialog_hop,
        hop.flow};
    const TokenText token = tokens_.write(route, origin.call);
    out << "Record-Route: " << own_uri(hop.flow, token.view(), ";lr;psap").view() << "\r\n";
    out << "Record-Route: " << own_uri(origin.source, token.view(), ";lr").view() << "\r\n";
  } else if (stamp.record_route) {  // two, since the sides never share an address and port (RFC 5658)
    const bool from_phone = listeners_.side(origin.source) == Side::access;
    const RouteToken route{{.emergency = stamp.marks.emergency, .external = stamp.marks.external},
                           from_phone ? origin.source : hop.flow,
                           from_phone ? hop.flow : stamp.dialog_hop};
    const TokenText token = tokens_.write(route, origin.call);
    const Flow core = listeners_.anchor(route.phone, from_phone ? hop.flow : origin.source);
    for (const Flow* flow : {from_phone ? &core : &route.phone, from_phone ? &route.phone : &core})
      out << "Record-Route: " << own_uri(*flow, token.view(), ";lr").view() << "\r\n";
  }
  if (stamp.path)
    out << "Path: " << path_uri(origin.source, stamp.marks.emergency, hop.flow).view() << "\r\n";
  if (stamp.charging_vector) {
    (out << "P-Charging-Vector: icid-value=").hex(origin.transaction).hex(origin.call);
    if (hop.fixed && !stamp.orig_ioi.empty()) out << ";orig-ioi=" << stamp.orig_ioi;
    out << "\r\n";
  }
}

HopWriter::OwnUri HopWriter::path_uri(const Flow& phone, bool emergency, const Flow& core,
                                      std::optional<uint32_t> signed_by) const {
  return own_uri(listeners_.anchor(phone, core),
                 tokens_.write(RouteToken{{.emergency = emergency}, phone}, 0, signed_by).view(), ";lr;ob");
}

HopWriter::OwnUri HopWriter::own_uri(const Flow& flow, std::string_view user,
                                     std::string_view parameters) const {
  OwnUri uri;
  uri << "<sip:" << user << (user.empty() ? "" : "@") << listeners_.sent_by(flow);
  if (flow.is_stream()) uri << ";transport=" << name(flow.transport);
  uri << parameters << '>';
  return uri;
}

}  // namespace sos::proxy
