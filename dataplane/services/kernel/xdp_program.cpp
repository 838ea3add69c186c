#include "dataplane/services/kernel/xdp_program.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <net/if.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <span>
#include <stdexcept>
#include <string_view>

#include "dataplane/services/kernel/bpf_object.h"

namespace sos::kernel {
namespace {

// As bpf/xdp.c names them.
constexpr std::string_view program_name = "sos_xdp", state_name = "sos_state";

using MapIds = std::array<__u32, 8>;

// Returns 0 if the interface has no program.
__u32 program_id_on(int interface) {
  __u32 id = 0;
  bpf_xdp_query_id(interface, 0, &id);
  return id;
}

bool is_our_program(__u32 id, MapIds& maps) {
  const system::Descriptor program(bpf_prog_get_fd_by_id(id));
  bpf_prog_info info{.nr_map_ids = static_cast<__u32>(maps.size()),
                     .map_ids = reinterpret_cast<uintptr_t>(maps.data())};
  __u32 size = sizeof info;
  return bpf_obj_get_info_by_fd(program.get(), &info, &size) == 0 && info.name == program_name;
}

system::Descriptor state_map_on(int interface) {
  MapIds maps{};
  if (!is_our_program(program_id_on(interface), maps)) return {};
  for (const __u32 id : maps) {
    system::Descriptor map(bpf_map_get_fd_by_id(id));
    bpf_map_info info{};
    __u32 size = sizeof info;
    if (bpf_obj_get_info_by_fd(map.get(), &info, &size) == 0 && info.name == state_name) return map;
  }
  return {};
}

}  // namespace

XdpProgram::XdpProgram(const std::string& interface, size_t queues)
    : interface_(static_cast<int>(if_nametoindex(interface.c_str()))),
      queues_(queues),
      file_(system::checked(memfd_create("sos_xdp", MFD_CLOEXEC), "cannot make a file for our XDP program")) {
  if (queues > xdp_most_queues)
    throw std::runtime_error("it has more than " + std::to_string(xdp_most_queues) + " queues");
  if (program_id_on(interface_) != 0)
    throw std::runtime_error("it has another XDP program, which `ip link set " + interface +
                             " xdp off` removes");
  const std::string_view elf = xdp_elf();
  const BpfObject trial(elf);  // if the driver met the kernel's refusal, the port would not start
  system::checked(write(file_.get(), elf.data(), elf.size()) == std::ssize(elf) ? 0 : -1,
                  "cannot write our XDP program");
}

void XdpProgram::remove_leftover(const std::string& interface) {
  const auto index = static_cast<int>(if_nametoindex(interface.c_str()));
  MapIds maps{};
  if (is_our_program(program_id_on(index), maps)) bpf_xdp_detach(index, 0, nullptr);
}

std::string XdpProgram::path() const { return "/proc/self/fd/" + std::to_string(file_.get()); }

void XdpProgram::connect() {
  const system::Descriptor map = state_map_on(interface_);
  void* state = mmap(nullptr, sizeof(XdpState), PROT_READ | PROT_WRITE, MAP_SHARED, map.get(), 0);
  system::checked(state != MAP_FAILED ? 0 : -1, "cannot reach the state of our XDP program");
  state_.reset(static_cast<XdpState*>(state));
}

void XdpProgram::Unmap::operator()(XdpState* state) const { munmap(state, sizeof *state); }

// The program must never find a mirror in the rules before it can find the ports that are kept.
void XdpProgram::pass_segments(const ShortcutRules& rules) {
  ShortcutRules& shared = state_->rules;
  std::ranges::copy(rules.kept_ports, shared.kept_ports);
  std::ranges::copy(rules.mac, shared.mac);
  for (size_t vlan = 0; vlan < vlan_ids; ++vlan)
    std::atomic_ref(shared.mirror_of_vlan[vlan]).store(rules.mirror_of_vlan[vlan]);
}

void XdpProgram::add_counts_to(Counters& counters) const {
  for (XdpQueue& queue : std::span(state_->queues).first(queues_)) {
    counters.add(Counter::packets_direct_to_kernel, std::atomic_ref(queue.segments_passed).load());
    counters.add(Counter::dropped_overload_in_xdp, std::atomic_ref(queue.registers_shed).load());
  }
}

}  // namespace sos::kernel
