#include "dataplane/services/kernel/tcp_shortcut.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <net/if.h>

#include <algorithm>

#include "dataplane/packets/frame_writer.h"

namespace sos::kernel {
namespace {

// Always the same, so that a new process replaces the filter of one that has crashed. An operator's own
// filters with a lower number, or with none given, come first.
constexpr __u32 filter_handle = 1, filter_priority = 60000;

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
                         const std::vector<Mirror>& mirrors) {
  std::vector<int> own_mirrors;
  for (size_t index = 0; index < node.ports.size(); ++index) {
    const config::Port& port = node.ports[index];
    if (port.device != device) continue;
    const int mirror = own_mirrors.emplace_back(mirrors[index].index());
    rules_->mirror_of_vlan[port.vlan] = static_cast<__u32>(mirror);
    std::ranges::copy(mirrors[index].mac(), rules_->mac);
    set_entry(programs_.map("tags_map"), mirror,
              VlanTags{packets::vlan_tag(port.vlan, port.vlan_priority.ordinary),
                       packets::vlan_tag(port.vlan, port.vlan_priority.emergency)});
  }
  keep_ports(node, *rules_);
  rules_->emergency_dscp = node.dscp.emergency != node.dscp.ordinary ? node.dscp.emergency : UINT8_MAX;
  rules_->interface = if_nametoindex(device.first().name.c_str());
  set_entry(programs_.map("rules_map"), 0, *rules_);
  set_entry(programs_.map("while_alive"), 0, programs_.program("sos_to_mirror"));

  filters_.emplace_back(rules_->interface, Filter::Direction::ingress, programs_.program("sos_ingress"));
  for (const int mirror : own_mirrors)
    filters_.emplace_back(mirror, Filter::Direction::egress, programs_.program("sos_from_mirror"));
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
    remove();
    throw std::system_error(-result, std::generic_category(), "cannot add a tc filter");
  }
}

TcpShortcut::Filter::~Filter() { remove(); }

void TcpShortcut::Filter::remove() const {
  bpf_tc_hook hook = hook_at(interface_, direction_ == Direction::ingress ? BPF_TC_INGRESS : BPF_TC_EGRESS);
  const bpf_tc_opts filter{.sz = sizeof filter, .handle = filter_handle, .priority = filter_priority};
  bpf_tc_detach(&hook, &filter);
  // With both directions, libbpf removes the qdisc itself.
  hook = hook_at(interface_, BPF_TC_INGRESS | BPF_TC_EGRESS);
  if (has_made_qdisc_) bpf_tc_hook_destroy(&hook);
}

}  // namespace sos::kernel
