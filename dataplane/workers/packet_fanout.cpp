// DPDK's AF_PACKET driver has no options for how the kernel spreads frames over its sockets. So this
// setsockopt() replaces the C library's for the whole program, and changes two things in the driver's
// request.
//
// - The driver asks the kernel to reassemble IPv4 fragments, and then silently truncates the datagram at its
//   frame size. Without that flag it delivers fragments as all other drivers do, and our reassembler's quotas
//   apply to them.
// - The driver asks for a hash of the flow. A small program in its place gives each frame to the worker that
//   owns its source address.
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdint>
#include <cstring>
#include <vector>

#include "dataplane/base/affinity.h"

namespace {

int set_option(int socket, int level, int name, const void* value, socklen_t size) {
  return static_cast<int>(syscall(SYS_setsockopt, socket, level, name, value, size));
}

// bucket_of() for a frame's source, in classic BPF. The kernel takes the result modulo the number of sockets.
std::vector<sock_filter> bucket_program() {
  std::vector<sock_filter> program;
  const auto add = [&](int code, int operand = 0, uint8_t skip_if_true = 0) {
    program.push_back({static_cast<uint16_t>(code), skip_if_true, 0, static_cast<uint32_t>(operand)});
  };
  const auto xor_with = [&](int code, int operand) {
    add(BPF_MISC | BPF_TAX);
    add(code, operand);
    add(BPF_ALU | BPF_XOR | BPF_X);
  };
  constexpr int load = BPF_LD | BPF_W | BPF_ABS;
  constexpr int ipv4_source = SKF_NET_OFF + 12;
  constexpr int ipv6_source = SKF_NET_OFF + 8;

  add(load, SKF_AD_OFF + SKF_AD_PROTOCOL);
  add(BPF_JMP | BPF_JEQ | BPF_K, ETH_P_IPV6, 2);
  add(load, ipv4_source);
  const size_t jump = program.size();
  add(BPF_JMP | BPF_JA);
  add(load, ipv6_source);
  for (const int word : {4, 8, 12}) xor_with(load, ipv6_source + word);
  program[jump].k = static_cast<uint32_t>(program.size() - jump - 1);
  for (const int bits : {16, 8}) xor_with(BPF_ALU | BPF_RSH | BPF_K, bits);
  add(BPF_ALU | BPF_AND | BPF_K, sos::phone_buckets - 1);
  add(BPF_RET | BPF_A);
  return program;
}

int join_fanout(int socket, uint16_t group) {
  const uint32_t request = group | uint32_t{PACKET_FANOUT_CBPF} << 16;
  if (set_option(socket, SOL_PACKET, PACKET_FANOUT, &request, sizeof request) != 0) return -1;
  std::vector<sock_filter> program = bucket_program();
  const sock_fprog attached{static_cast<uint16_t>(program.size()), program.data()};
  return set_option(socket, SOL_PACKET, PACKET_FANOUT_DATA, &attached, sizeof attached);
}

}  // namespace

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): glibc's are reserved names
extern "C" int setsockopt(int socket, int level, int name, const void* value, socklen_t size) noexcept {
  uint32_t request = 0;
  if (level != SOL_PACKET || name != PACKET_FANOUT || size != sizeof request)
    return set_option(socket, level, name, value, size);
  std::memcpy(&request, value, sizeof request);
  return join_fanout(socket, static_cast<uint16_t>(request));
}
