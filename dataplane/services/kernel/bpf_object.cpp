#include "dataplane/services/kernel/bpf_object.h"

#include <bpf/libbpf.h>

#include "system/descriptor.h"

namespace sos::kernel {
namespace {

// Each of these files defines an array of its own name, and its length.
#include "tc_bytes.inc"
#include "xdp_bytes.inc"

}  // namespace

std::string_view xdp_elf() { return {reinterpret_cast<const char*>(xdp_bytes), xdp_bytes_len}; }
std::string_view tc_elf() { return {reinterpret_cast<const char*>(tc_bytes), tc_bytes_len}; }

BpfObject::BpfObject(std::string_view elf)
    : object_(bpf_object__open_mem(elf.data(), elf.size(), nullptr), bpf_object__close) {
  system::checked(object_ ? bpf_object__load(object_.get()) : -1, "the kernel refuses our BPF program");
}

int BpfObject::program(const char* name) const {
  return bpf_program__fd(bpf_object__find_program_by_name(object_.get(), name));
}

int BpfObject::map(const char* name) const { return bpf_object__find_map_fd_by_name(object_.get(), name); }

}  // namespace sos::kernel
