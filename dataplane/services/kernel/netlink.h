// Addresses, routes and neighbours in the kernel, through rtnetlink.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "dataplane/packets/next_hops.h"
#include "parsers/config/node.h"
#include "system/files.h"

struct mnl_socket;
struct nlmsghdr;

namespace sos::kernel {

class Netlink {
 public:
  // With `watching`, descriptor() becomes readable when a link, route or neighbour changes.
  explicit Netlink(bool watching = false);

  // Throws if the kernel refuses.
  void add_address(int interface, const inet::Prefix& address);
  // Replaces the route with that prefix and metric. With no `gateways` it is removed.
  system::Result<> set_route(int interface, const inet::Prefix& to, uint32_t metric,
                             const std::vector<inet::Address>& gateways);

  // Puts a route to `address` into that routing table, or takes it out.
  void set_host_route(uint8_t table, int interface, const inet::Address& address, bool present);

  // Returns one table for each of `interfaces`, or nothing if a dump failed or was interrupted.
  std::optional<packets::NextHops> read_next_hops(const std::vector<int>& interfaces);
  // Tells the kernel that a neighbour is in use, so that it checks the MAC address as it would for its own
  // traffic.
  void touch_neighbour(int interface, const inet::Address& address);

  // Has the kernel ask for its MAC address.
  void resolve_neighbour(int interface, const inet::Address& address);

  void set_alias(int interface, const std::string& alias);
  bool has_link_with_alias(const std::string& alias);
  // Whether the clsact qdisc of that interface has a filter in either direction.
  bool has_tc_filters(int interface);

  int descriptor() const;
  void discard_notifications();

 private:
  struct Close {
    void operator()(mnl_socket* socket) const;
  };
  using OnMessage = std::function<void(const nlmsghdr*)>;

  nlmsghdr* start_request(uint16_t type, uint16_t flags);
  nlmsghdr* neighbour_request(uint16_t type, uint16_t flags, int interface, const inet::Address& address);
  uint16_t neighbour_state(int interface, const inet::Address& address);
  bool run(const nlmsghdr* request, OnMessage on_message = nullptr);

  std::unique_ptr<mnl_socket, Close> socket_;
  std::vector<char> buffer_ = std::vector<char>(65536);
  uint32_t sequence_ = 0;
};

}  // namespace sos::kernel
