// Reads a frame's Ethernet and IP headers, as far as the BPF programs need them. Whatever is unusual, such as
// an IP option or a fragment, is left to the workers.
#pragma once

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/tcp.h>
#include <stdbool.h>
// These two need the types above.
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "maps.h"

struct Headers {
  struct ethhdr* ethernet;
  __u16 vlan;  // 0 unless the frame's bytes have a tag
  __u8 protocol;
  __u8 dscp;
  __u32 source;  // an IPv6 address is folded into this
  const void* payload;
};

// The low bits of a field, as an index into an array of `size`. The barrier makes clang mask them after it
// has swapped the bytes, since the verifier of Linux 6.1 knows no bounds for the result of a swap.
static __always_inline __u64 index_from(__be16 field, __u64 size) {
  __u64 number = bpf_ntohs(field);
  barrier_var(number);
  return number % size;
}

// Returns false unless it is a plain IP packet, with at least a TCP header's length of payload.
static __always_inline bool read_headers(void* frame, const void* end, struct Headers* headers) {
  const __be16* type = frame + 2 * ETH_ALEN;
  if ((const void*)(type + 3) > end) return false;
  headers->ethernet = frame;
  headers->vlan = 0;
  if (type[0] == bpf_htons(ETH_P_8021Q)) {
    headers->vlan = index_from(type[1], vlan_ids);
    type += 2;
  }
  if (type[0] == bpf_htons(ETH_P_IP)) {
    const struct iphdr* ip = (const void*)(type + 1);
    const __u16 fragment_bits = 0x3FFF;
    if ((const void*)(ip + 1) + sizeof(struct tcphdr) > end) return false;
    if (ip->ihl != sizeof *ip / 4 || (ip->frag_off & bpf_htons(fragment_bits)) != 0) return false;
    headers->protocol = ip->protocol;
    headers->dscp = ip->tos >> 2;
    headers->source = ip->saddr;
    headers->payload = ip + 1;
    return true;
  }
  const struct ipv6hdr* ip = (const void*)(type + 1);
  if (type[0] != bpf_htons(ETH_P_IPV6) || (const void*)(ip + 1) + sizeof(struct tcphdr) > end) return false;
  const __be32* words = ip->saddr.in6_u.u6_addr32;
  headers->protocol = ip->nexthdr;
  headers->dscp = ip->priority << 2 | ip->flow_lbl[0] >> 6;
  headers->source = words[0] ^ words[1] ^ words[2] ^ words[3];
  headers->payload = ip + 1;
  return true;
}

static __always_inline bool is_kept(const struct ShortcutRules* rules, __be16 port) {
  const __u64 number = index_from(port, 8 * sizeof rules->kept_ports);
  return (rules->kept_ports[number / 8] >> number % 8 & 1) != 0;
}

// Between xdp.c and tc.c, a frame's destination has this bit of its first byte flipped. If it misses tc.c,
// Linux then takes it for another host's. Else Linux would reset the connection, which belongs to the mirror.
enum { in_transit = 0x80 };

// Whether it is a TCP segment for us that no worker needs to see. `flipped` is in_transit or 0.
static __always_inline bool may_enter_directly(const struct ShortcutRules* rules,
                                               const struct Headers* headers, __u8 flipped) {
  const struct tcphdr* tcp = headers->payload;
  if (headers->protocol != IPPROTO_TCP) return false;
  for (int i = 0; i < ETH_ALEN; ++i) {
    if (headers->ethernet->h_dest[i] != (rules->mac[i] ^ (i == 0 ? flipped : 0))) return false;
  }
  return !is_kept(rules, tcp->dest) && tcp->source != bpf_htons(bgp_port);
}
