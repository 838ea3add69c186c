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

XdpWatch::XdpWatch(const std::string& interface)
    : interface_(static_cast<int>(if_nametoindex(interface.c_str()))) {
  MapIds maps{};
  if (is_our_program(program_id_on(interface_), maps)) bpf_xdp_detach(interface_, 0, nullptr);
}

// If the kernel cannot be asked, as when no descriptor is free, the program is taken to be there.
bool XdpWatch::has_program(bool is_ours) const {
  const TimePoint now = std::chrono::steady_clock::now();
  __u32 id = 0;
  if (now < seen_at_.load() + std::chrono::seconds(1) || bpf_xdp_query_id(interface_, 0, &id) != 0)
    return true;
  __u32 first = 0;
  first_id_.compare_exchange_strong(first, id);
  if (id == 0 || (is_ours && id != first_id_)) return false;
  seen_at_ = now;
  return true;
}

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

void XdpProgram::keep_segments() {
  for (__u32& mirror : state_->rules.mirror_of_vlan) std::atomic_ref(mirror).store(0);
}

void XdpProgram::add_counts_to(Counters& counters) const {
  counters.add(Counter::packets_direct_to_kernel, segments_passed());
  counters.add(Counter::dropped_overload_in_xdp, total(&XdpQueue::registers_shed));
}

uint64_t XdpProgram::total(__u64 XdpQueue::*count) const {
  uint64_t sum = 0;
  for (XdpQueue& queue : std::span(state_->queues).first(queues_))
    sum += std::atomic_ref(queue.*count).load();
  return sum;
}

}  // namespace sos::kernel
