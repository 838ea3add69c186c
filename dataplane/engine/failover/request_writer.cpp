#include "dataplane/engine/failover/request_writer.h"

#include "dataplane/engine/proxy/own_headers.h"

namespace sos::failover {

void write_via_and_route(const proxy::LocalNode& node, const Origin& origin, const Target& target,
                         const Flow& flow, const RouteHeaders& routes, sip::MessageBuffer& out) {
  proxy::BranchToken branch{origin.own.marks, origin.reply_to, origin.transaction, target.attempt};
  branch.marks.next_hop_external = branch.marks.next_hop_external || target.external;
  write_via(node, flow, branch, routes.via_parameters, out);
  if (target.preloaded && !routes.preloaded.empty()) out << "Route: " << routes.preloaded << "\r\n";
  if (target.ibcf != nullptr) out << "Route: " << target.ibcf->route << "\r\n";
  if (target.member != nullptr) out.append("Route: ", target.member->route, "\r\n");
  if (!routes.referral.empty())
    out << "Route: <" << routes.referral << (sip::read_uri(routes.referral).has("lr") ? ">\r\n" : ";lr>\r\n");
}

bool prefers_tcp(const proxy::LocalNode& node, const Flow& flow, size_t size) {
  constexpr size_t largest_for_udp = 1300;
  if (size <= largest_for_udp || flow.is_stream() || node.snapshot == nullptr ||
      node.side(flow) != Side::core)
    return false;
  const routing::Member* member = node.snapshot->member_at(flow.remote, flow.transport);
  return member != nullptr && member->flow == flow && member->may_take_tcp() && member->state->connected() &&
         member->state->serves_tcp();
}

}  // namespace sos::failover
