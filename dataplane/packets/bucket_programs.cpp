#include "dataplane/packets/bucket_programs.h"

#include <linux/if_ether.h>

#include "dataplane/base/affinity.h"

namespace sos::packets {
namespace {

// Leaves bucket_of() the packet's source in the accumulator. Of an IPv6 address it takes `ipv6_bytes`.
std::vector<sock_filter> load_bucket(int ipv6_bytes) {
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
  for (int word = 4; word < ipv6_bytes; word += 4) xor_with(load, ipv6_source + word);
  program[jump].k = static_cast<uint32_t>(program.size() - jump - 1);
  for (const int bits : {16, 8}) xor_with(BPF_ALU | BPF_RSH | BPF_K, bits);
  add(BPF_ALU | BPF_AND | BPF_K, phone_buckets - 1);
  return program;
}

}  // namespace

std::vector<sock_filter> worker_program() {
  std::vector<sock_filter> program = load_bucket(16);
  program.push_back({.code = BPF_RET | BPF_A});
  return program;
}

std::vector<sock_filter> stream_thread_program(uint32_t threads) {
  std::vector<sock_filter> program = load_bucket(8);
  program.push_back({.code = BPF_ALU | BPF_MOD | BPF_K, .k = threads});
  program.push_back({.code = BPF_RET | BPF_A});
  return program;
}

}  // namespace sos::packets
