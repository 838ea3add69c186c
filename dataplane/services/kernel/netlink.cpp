#include "dataplane/services/kernel/netlink.h"

#include <libmnl/libmnl.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>

#include <algorithm>
#include <array>
#include <cstring>
#include <optional>
#include <utility>
#include <vector>

#include "system/descriptor.h"

namespace sos::kernel {
namespace {

using Attributes = std::array<const nlattr*, 64>;

int note_attribute(const nlattr* attribute, void* table) {
  auto& attributes = *static_cast<Attributes*>(table);
  if (mnl_attr_get_type(attribute) < attributes.size())
    attributes.at(mnl_attr_get_type(attribute)) = attribute;
  return MNL_CB_OK;
}

template <class Header>
std::pair<const Header&, Attributes> open_message(const nlmsghdr* message) {
  Attributes attributes{};
  mnl_attr_parse(message, sizeof(Header), note_attribute, &attributes);
  return {*static_cast<const Header*>(mnl_nlmsg_get_payload(message)), attributes};
}

template <class Header>
Header& put_header(nlmsghdr* request) {
  return *static_cast<Header*>(mnl_nlmsg_put_extra_header(request, sizeof(Header)));
}

uint8_t family_of(const inet::Address& address) { return address.is_v4() ? AF_INET : AF_INET6; }

void put_address(nlmsghdr* request, uint16_t type, const inet::Address& address) {
  mnl_attr_put(request, type, address.bytes().size(), address.bytes().data());
}

// `skipped` is for RTA_VIA, which starts with the family.
std::optional<inet::Address> address_in(const nlattr* attribute, size_t skipped = 0) {
  const size_t size = attribute != nullptr ? mnl_attr_get_payload_len(attribute) - skipped : 0;
  if (size != 4 && size != 16) return std::nullopt;
  return inet::Address::from_bytes(static_cast<const char*>(mnl_attr_get_payload(attribute)) + skipped, size);
}

uint32_t number_in(const nlattr* attribute) { return attribute != nullptr ? mnl_attr_get_u32(attribute) : 0; }

using TableOf = std::function<packets::NextHopTable*(int interface)>;

std::optional<inet::Address> gateway_in(const Attributes& hop) {
  return hop[RTA_VIA] != nullptr ? address_in(hop[RTA_VIA], 2) : address_in(hop[RTA_GATEWAY]);
}

// The route's paths through one interface.
std::vector<packets::NextHopTable::Path> paths_in(const Attributes& route, int interface) {
  std::vector<packets::NextHopTable::Path> paths;
  if (route[RTA_MULTIPATH] == nullptr) {
    if (static_cast<int>(number_in(route[RTA_OIF])) == interface) paths.push_back({gateway_in(route)});
    return paths;
  }
  const char* hops = static_cast<const char*>(mnl_attr_get_payload(route[RTA_MULTIPATH]));
  for (size_t at = 0; at + sizeof(rtnexthop) <= mnl_attr_get_payload_len(route[RTA_MULTIPATH]);) {
    const auto* hop = reinterpret_cast<const rtnexthop*>(hops + at);
    Attributes own{};
    mnl_attr_parse_payload(hop + 1, hop->rtnh_len - sizeof *hop, note_attribute, &own);
    if ((hop->rtnh_flags & RTNH_F_DEAD) == 0 && hop->rtnh_ifindex == interface)
      paths.push_back({gateway_in(own), hop->rtnh_hops + 1U});
    at += hop->rtnh_len;
  }
  return paths;
}

// A route that refuses its destination has no interface, and holds for every port. In IPv6 the kernel passes
// over such a route for a socket that is bound to an interface, as ours are, and hosts often have one such as
// "unreachable fc00::/7". So there only a blackhole counts.
void read_route(const nlmsghdr* message, const std::vector<int>& interfaces, packets::NextHops& tables) {
  const auto [header, attributes] = open_message<rtmsg>(message);
  const bool refuses = header.rtm_type == RTN_BLACKHOLE ||
                       (header.rtm_family == AF_INET &&
                        (header.rtm_type == RTN_UNREACHABLE || header.rtm_type == RTN_PROHIBIT));
  if (header.rtm_table != RT_TABLE_MAIN || (header.rtm_type != RTN_UNICAST && !refuses) ||
      (header.rtm_family != AF_INET && header.rtm_family != AF_INET6) || header.rtm_src_len != 0 ||
      header.rtm_tos != 0 || (header.rtm_flags & RTM_F_CLONED) != 0)
    return;
  const inet::Address any =
      inet::Address::from_bytes(std::array<uint8_t, 16>{}.data(), header.rtm_family == AF_INET ? 4 : 16);
  const inet::Prefix to{address_in(attributes[RTA_DST]).value_or(any), header.rtm_dst_len};
  Attributes metrics{};
  if (attributes[RTA_METRICS] != nullptr)
    mnl_attr_parse_nested(attributes[RTA_METRICS], note_attribute, &metrics);
  for (size_t port = 0; port < tables.size(); ++port) {
    packets::NextHopTable::Route route{{}, number_in(attributes[RTA_PRIORITY]), number_in(metrics[RTAX_MTU])};
    if (!refuses) route.paths = paths_in(attributes, interfaces[port]);
    if (refuses || !route.paths.empty()) tables[port].add_route(to, route);
  }
}

void read_neighbour(const nlmsghdr* message, const TableOf& table_of) {
  const auto [header, attributes] = open_message<ndmsg>(message);
  constexpr int usable = NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE | NUD_PERMANENT;
  packets::NextHopTable* table = table_of(header.ndm_ifindex);
  const auto address = address_in(attributes[NDA_DST]);
  const nlattr* link_address = attributes[NDA_LLADDR];
  packets::Mac mac;
  if (table == nullptr || !address || (header.ndm_state & usable) == 0 || link_address == nullptr ||
      mnl_attr_get_payload_len(link_address) != mac.size()) {
    return;
  }
  std::memcpy(mac.data(), mnl_attr_get_payload(link_address), mac.size());
  table->add_neighbour(*address, mac, (header.ndm_state & NUD_PERMANENT) != 0);
}

void read_link(const nlmsghdr* message, const TableOf& table_of) {
  const auto [header, attributes] = open_message<ifinfomsg>(message);
  if (packets::NextHopTable* table = table_of(header.ifi_index))
    table->set_mtu(number_in(attributes[IFLA_MTU]));
}

}  // namespace

void Netlink::Close::operator()(mnl_socket* socket) const { mnl_socket_close(socket); }

Netlink::Netlink(bool watching) : socket_(mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC)) {
  const unsigned groups = watching ? RTMGRP_LINK | RTMGRP_NEIGH | RTMGRP_IPV4_ROUTE | RTMGRP_IPV6_ROUTE : 0;
  system::checked(socket_ ? mnl_socket_bind(socket_.get(), groups, MNL_SOCKET_AUTOPID) : -1,
                  "cannot open netlink");
}

int Netlink::descriptor() const { return mnl_socket_get_fd(socket_.get()); }

void Netlink::discard_notifications() {
  while (recv(descriptor(), buffer_.data(), buffer_.size(), MSG_DONTWAIT) > 0 || errno == ENOBUFS) errno = 0;
}

nlmsghdr* Netlink::start_request(uint16_t type, uint16_t flags) {
  nlmsghdr* request = mnl_nlmsg_put_header(buffer_.data());
  request->nlmsg_type = type;
  request->nlmsg_flags = NLM_F_REQUEST | flags;
  request->nlmsg_seq = ++sequence_;
  return request;
}

bool Netlink::run(const nlmsghdr* request, OnMessage on_message) {
  if (mnl_socket_sendto(socket_.get(), request, request->nlmsg_len) < 0) return false;
  const auto forward = [](const nlmsghdr* message, void* handler) {
    if (const OnMessage& call = *static_cast<OnMessage*>(handler)) call(message);
    return MNL_CB_OK;
  };
  int status = MNL_CB_OK;
  while (status == MNL_CB_OK) {
    const ssize_t size = mnl_socket_recvfrom(socket_.get(), buffer_.data(), buffer_.size());
    status = size < 0
                 ? MNL_CB_ERROR
                 : mnl_cb_run(buffer_.data(), static_cast<size_t>(size), sequence_, 0, forward, &on_message);
  }
  if (status == MNL_CB_STOP) return true;
  const int cause = errno;
  discard_notifications();  // the rest of a dump that a change interrupted
  errno = cause;
  return false;
}

void Netlink::add_address(int interface, const inet::Prefix& address) {
  nlmsghdr* request = start_request(RTM_NEWADDR, NLM_F_CREATE | NLM_F_REPLACE | NLM_F_ACK);
  put_header<ifaddrmsg>(request) = {family_of(address.address), address.length, IFA_F_NODAD,
                                    RT_SCOPE_UNIVERSE, static_cast<uint32_t>(interface)};
  put_address(request, IFA_LOCAL, address.address);
  if (!run(request)) system::checked(-1, "cannot add the address " + address.to_string());
}

system::Result<> Netlink::set_route(int interface, const inet::Prefix& to, uint32_t metric,
                                    const std::vector<inet::Address>& gateways) {
  nlmsghdr* request = gateways.empty()
                          ? start_request(RTM_DELROUTE, NLM_F_ACK)
                          : start_request(RTM_NEWROUTE, NLM_F_CREATE | NLM_F_REPLACE | NLM_F_ACK);
  put_header<rtmsg>(request) = {.rtm_family = family_of(to.address),
                                .rtm_dst_len = to.length,
                                .rtm_table = RT_TABLE_MAIN,
                                .rtm_protocol = RTPROT_STATIC,
                                .rtm_type = RTN_UNICAST};
  put_address(request, RTA_DST, to.address.masked(to.length));
  mnl_attr_put_u32(request, RTA_PRIORITY, metric);
  if (gateways.empty()) {
    run(request);  // this fails, harmlessly, if it is gone already
    return {};
  }

  nlattr* hops = mnl_attr_nest_start(request, RTA_MULTIPATH);
  std::string names;
  for (const inet::Address& gateway : gateways) {
    const uint32_t before = request->nlmsg_len;
    auto& hop = put_header<rtnexthop>(request);
    put_address(request, RTA_GATEWAY, gateway);
    hop = {.rtnh_len = static_cast<uint16_t>(request->nlmsg_len - before), .rtnh_ifindex = interface};
    names += (names.empty() ? "" : " and ") + gateway.to_string();
  }
  mnl_attr_nest_end(request, hops);
  if (run(request)) return {};
  return tl::make_unexpected("cannot add the route to " + to.to_string() + " via " + names + ": " +
                             system::last_error());
}

void Netlink::set_host_route(uint8_t table, int interface, const inet::Address& address, bool present) {
  nlmsghdr* request = present ? start_request(RTM_NEWROUTE, NLM_F_CREATE | NLM_F_EXCL | NLM_F_ACK)
                              : start_request(RTM_DELROUTE, NLM_F_ACK);
  put_header<rtmsg>(request) = {.rtm_family = family_of(address),
                                .rtm_dst_len = static_cast<uint8_t>(8 * address.bytes().size()),
                                .rtm_table = table,
                                .rtm_protocol = RTPROT_STATIC,
                                .rtm_type = RTN_UNICAST};
  put_address(request, RTA_DST, address);
  mnl_attr_put_u32(request, RTA_OIF, static_cast<uint32_t>(interface));
  run(request);  // this fails, harmlessly, if there is nothing to change
}

std::optional<packets::NextHops> Netlink::read_next_hops(const std::vector<int>& interfaces) {
  packets::NextHops tables(interfaces.size());
  const TableOf table_of = [&](int interface) {
    const auto found = std::find(interfaces.begin(), interfaces.end(), interface);
    return found == interfaces.end() ? nullptr : &tables[static_cast<size_t>(found - interfaces.begin())];
  };
  const auto read_routes = [&](const nlmsghdr* message, const TableOf&) {
    read_route(message, interfaces, tables);
  };
  const auto dump = [&](uint16_t type, size_t header_size, auto read) {
    nlmsghdr* request = start_request(type, NLM_F_DUMP);
    mnl_nlmsg_put_extra_header(request, header_size);
    return run(request, [&](const nlmsghdr* message) { read(message, table_of); });
  };
  const bool whole = dump(RTM_GETLINK, sizeof(ifinfomsg), read_link) &&
                     dump(RTM_GETROUTE, sizeof(rtmsg), read_routes) &&
                     dump(RTM_GETNEIGH, sizeof(ndmsg), read_neighbour);
  if (!whole) return std::nullopt;
  return tables;
}

void Netlink::set_alias(int interface, const std::string& alias) {
  nlmsghdr* request = start_request(RTM_SETLINK, NLM_F_ACK);
  put_header<ifinfomsg>(request) = {.ifi_index = interface};
  mnl_attr_put_str(request, IFLA_IFALIAS, alias.c_str());
  run(request);  // without it, only the check for a second dataplane is lost
}

bool Netlink::has_link_with_alias(const std::string& alias) {
  bool has_one = false;
  nlmsghdr* request = start_request(RTM_GETLINK, NLM_F_DUMP);
  put_header<ifinfomsg>(request);
  run(request, [&](const nlmsghdr* link) {
    const nlattr* found = open_message<ifinfomsg>(link).second[IFLA_IFALIAS];
    has_one = has_one || (found != nullptr && mnl_attr_get_str(found) == alias);
  });
  return has_one;
}

bool Netlink::has_tc_filters(int interface) {
  bool has_any = false;
  for (const uint32_t direction : {TC_H_MIN_INGRESS, TC_H_MIN_EGRESS}) {
    nlmsghdr* request = start_request(RTM_GETTFILTER, NLM_F_DUMP);
    put_header<tcmsg>(request) = {.tcm_ifindex = interface, .tcm_parent = TC_H_MAKE(TC_H_CLSACT, direction)};
    run(request, [&](const nlmsghdr* /*filter*/) { has_any = true; });
  }
  return has_any;
}

nlmsghdr* Netlink::neighbour_request(uint16_t type, uint16_t flags, int interface,
                                     const inet::Address& address) {
  nlmsghdr* request = start_request(type, NLM_F_ACK | flags);
  put_header<ndmsg>(request) = {.ndm_family = family_of(address),
                                .ndm_ifindex = interface,
                                .ndm_flags = static_cast<uint8_t>(type == RTM_NEWNEIGH ? NTF_USE : 0)};
  put_address(request, NDA_DST, address);
  return request;
}

// NTF_USE would turn a permanent entry into a dynamic one, so these two read the entry first.
uint16_t Netlink::neighbour_state(int interface, const inet::Address& address) {
  uint16_t state = NUD_NONE;
  run(neighbour_request(RTM_GETNEIGH, 0, interface, address),
      [&](const nlmsghdr* message) { state = open_message<ndmsg>(message).first.ndm_state; });
  return state;
}

void Netlink::touch_neighbour(int interface, const inet::Address& address) {
  if (neighbour_state(interface, address) == NUD_STALE)
    run(neighbour_request(RTM_NEWNEIGH, 0, interface, address));
}

void Netlink::resolve_neighbour(int interface, const inet::Address& address) {
  if ((neighbour_state(interface, address) & NUD_PERMANENT) == 0)
    run(neighbour_request(RTM_NEWNEIGH, NLM_F_CREATE, interface, address));
}

}  // namespace sos::kernel
