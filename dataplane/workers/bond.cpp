#include "dataplane/workers/bond.h"

#include <fmt/core.h>
#include <rte_eth_bond.h>
#include <rte_eth_bond_8023ad.h>
#include <rte_ethdev.h>

#include <algorithm>
#include <stdexcept>
#include <vector>

namespace sos::workers {
namespace {

std::vector<uint16_t> members_with_a_link(uint16_t bond) {
  std::vector<uint16_t> members(RTE_MAX_ETHPORTS);
  const int count = rte_eth_bond_active_slaves_get(bond, members.data(), RTE_MAX_ETHPORTS);
  members.resize(static_cast<size_t>(std::max(count, 0)));
  return members;
}

}  // namespace

bool is_bond(uint16_t port) {
  rte_eth_dev_info info{};
  return rte_eth_dev_info_get(port, &info) == 0 && std::string_view(info.driver_name) == "net_bonding";
}

bool is_distributing(uint16_t bond, uint16_t member) {
  struct rte_eth_bond_8023ad_slave_info lacp {};
  return std::ranges::count(members_with_a_link(bond), member) > 0 &&
         rte_eth_bond_8023ad_slave_info(bond, member, &lacp) == 0 &&
         (lacp.actor_state & STATE_DISTRIBUTING) != 0;
}

bool may_carry_traffic(uint16_t port) {
  if (!is_bond(port) || rte_eth_bond_mode_get(port) != BONDING_MODE_8023AD) return true;
  return std::ranges::any_of(members_with_a_link(port),
                             [&](uint16_t member) { return is_distributing(port, member); });
}

Bond::Bond(const std::list<Card>& members) : name_(fmt::format("net_bonding_sos{}", members.front().id())) {
  const auto numa_node = static_cast<uint8_t>(std::max(rte_eth_dev_socket_id(members.front().id()), 0));
  const int id = rte_eth_bond_create(name_.c_str(), BONDING_MODE_8023AD, numa_node);
  if (id < 0) throw std::runtime_error(fmt::format("cannot make a bond: {}", rte_strerror(-id)));
  id_ = static_cast<uint16_t>(id);
  // By addresses, so that the fragments of a datagram take the same member as whole datagrams do.
  rte_eth_bond_xmit_policy_set(id_, BALANCE_XMIT_POLICY_LAYER23);
  for (const Card& member : members) {
    if (rte_eth_bond_slave_add(id_, member.id()) == 0) continue;
    rte_eth_bond_free(name_.c_str());
    throw std::runtime_error(member.settings().to_string() +
                             " cannot join its bond; the members must be alike");
  }
}

// Closing the port lets go of its members.
Bond::~Bond() {
  rte_eth_dev_close(id_);
  rte_eth_bond_free(name_.c_str());
}

}  // namespace sos::workers
