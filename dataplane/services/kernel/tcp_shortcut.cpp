#include "dataplane/services/kernel/tcp_shortcut.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <net/if.h>

#include <algorithm>
#include <numeric>
#include <utility>

#include "dataplane/packets/frame_writer.h"

namespace sos::kernel {
namespace {

// Always the same, so that a new process replaces the filter of one that has crashed. It comes first, since
// another filter that accepts a frame would end the search.
constexpr __u32 filter_handle = 5060, filter_priority = 1;

bpf_tc_hook hook_at(int interface, int where) {
  return {.sz = sizeof(bpf_tc_hook),
          .ifindex = interface,
          .attach_point = static_cast<bpf_tc_attach_point>(where)};
}

template <class Value>
void set_entry(int map, int key, const Value& value) {
  system::checked(bpf_map_update_elem(map, &key, &value, BPF_ANY), "cannot fill a BPF map");
}

void keep_ports(const config::Node& node, ShortcutRules& rules) {
  const auto keep = [&](uint16_t port) { rules.kept_ports[port / 8] |= static_cast<__u8>(1 << port % 8); };
  keep(bgp_port);
  for (const config::Listener& listener : node.listeners) {
    if (!listener.ipsec) continue;
    keep(listener.ipsec->server_port);
    std::ranges::for_each(listener.ipsec->client_ports, keep);
  }
}

}  // namespace

TcpShortcut::TcpShortcut(const config::Node& node, const config::Device& device,
                         const std::vector<Mirror>& mirrors, XdpProgram& xdp)
    : xdp_(xdp) {
  ShortcutRules rules{};
  std::vector<int> own_mirrors;
  for (size_t index = 0; index < node.ports.size(); ++index) {
    const config::Port& port = node.ports[index];
    if (port.device != device) continue;
    const int mirror = own_mirrors.emplace_back(mirrors[index].index());
    rules.mirror_of_vlan[port.vlan] = static_cast<__u32>(mirror);
    std::ranges::copy(mirrors[index].mac(), rules.mac);
    set_entry(programs_.map("tags_map"), mirror,
              VlanTags{packets::vlan_tag(port.vlan, port.vlan_priority.ordinary),
                       packets::vlan_tag(port.vlan, port.vlan_priority.emergency)});
  }
  keep_ports(node, rules);
  rules.emergency_dscp = node.dscp.emergency != node.dscp.ordinary ? node.dscp.emergency : UINT8_MAX;
  rules.interface = if_nametoindex(device.first().name.c_str());
  set_entry(programs_.map("rules_map"), 0, rules);
  set_entry(programs_.map("while_alive"), 0, programs_.program("sos_to_mirror"));

  filters_.emplace_back(rules.interface, Filter::Direction::ingress, programs_.program("sos_ingress"));
  for (const int mirror : own_mirrors)
    filters_.emplace_back(mirror, Filter::Direction::egress, programs_.program("sos_from_mirror"));
  xdp.pass_segments(rules);
}

bool TcpShortcut::loses_segments() {
  if (arrived_ < passed_) {
    std::vector<uint64_t> by_cpu(static_cast<size_t>(std::max(libbpf_num_possible_cpus(), 0)));
    const int first = 0;
    if (by_cpu.empty() || bpf_map_lookup_elem(programs_.map("arrived_map"), &first, by_cpu.data()) != 0)
      return true;
    arrived_ = std::reduce(by_cpu.begin(), by_cpu.end());
  }
  return arrived_ < std::exchange(passed_, xdp_.segments_passed());
}

TcpShortcut::Filter::Filter(int interface, Direction direction, int program)
    : interface_(interface), direction_(direction) {
  bpf_tc_hook hook = hook_at(interface, direction == Direction::ingress ? BPF_TC_INGRESS : BPF_TC_EGRESS);
  has_made_qdisc_ = bpf_tc_hook_create(&hook) == 0;
  bpf_tc_opts filter{.sz = sizeof filter,
                     .prog_fd = program,
                     .flags = BPF_TC_F_REPLACE,
                     .handle = filter_handle,
                     .priority = filter_priority};
  if (const int result = bpf_tc_attach(&hook, &filter); result < 0) {
    remove_own_qdisc();
    throw std::system_error(-result, std::generic_category(), "cannot add a tc filter");
  }
}

// If our filter is gone, the qdisc that is there now is someone else's.
TcpShortcut::Filter::~Filter() {
  const bpf_tc_hook hook =
      hook_at(interface_, direction_ == Direction::ingress ? BPF_TC_INGRESS : BPF_TC_EGRESS);
  const bpf_tc_opts filter{.sz = sizeof filter, .handle = filter_handle, .priority = filter_priority};
  if (bpf_tc_detach(&hook, &filter) == 0) remove_own_qdisc();
}

void TcpShortcut::Filter::remove_own_qdisc() {
  bpf_tc_hook both = hook_at(interface_, BPF_TC_INGRESS | BPF_TC_EGRESS);
  if (has_made_qdisc_ && !netlink_.has_tc_filters(interface_)) bpf_tc_hook_destroy(&both);
}

}  // namespace sos::kernel
