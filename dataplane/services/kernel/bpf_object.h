// The programs of bpf/, which the build embeds in the dataplane, and their loading through libbpf.
#pragma once

#include <memory>
#include <string_view>

struct bpf_object;

namespace sos::kernel {

// The ELF files that bpf/xdp.c and bpf/tc.c are compiled to.
std::string_view xdp_elf();
std::string_view tc_elf();

class BpfObject {
 public:
  // Loads it into the kernel. Throws.
  explicit BpfObject(std::string_view elf);

  // Their descriptors, which this object owns.
  int program(const char* name) const;
  int map(const char* name) const;

 private:
  std::unique_ptr<bpf_object, void (*)(bpf_object*)> object_;
};

}  // namespace sos::kernel
