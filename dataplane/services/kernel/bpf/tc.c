// The traffic-control programs that carry TCP between an AF_XDP interface and its mirrors, inside the kernel.
#include <linux/pkt_cls.h>

#include "headers.h"

struct {
  __uint(type, BPF_MAP_TYPE_ARRAY);
  __uint(max_entries, 1);
  __type(key, __u32);
  __type(value, struct ShortcutRules);
} rules_map SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_HASH);
  __uint(max_entries, vlan_ids);
  __type(key, __u32);  // a mirror's index
  __type(value, struct VlanTags);
} tags_map SEC(".maps");

// How many of the segments that xdp.c has passed have come this far.
struct {
  __uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
  __uint(max_entries, 1);
  __type(key, __u32);
  __type(value, __u64);
} arrived_map SEC(".maps");

// The kernel empties a map of this type when the last process that has it open ends.
struct {
  __uint(type, BPF_MAP_TYPE_PROG_ARRAY);
  __uint(max_entries, 1);
  __type(key, __u32);
  __type(value, __u32);
} while_alive SEC(".maps");

static __always_inline bool read_frame(const struct __sk_buff* frame, struct Headers* headers) {
  return read_headers((void*)(long)frame->data, (void*)(long)frame->data_end, headers) && headers->vlan == 0;
}

// A filter on the borrowed interface outlasts a crash. This one then does nothing.
SEC("tc")
int sos_ingress(struct __sk_buff* frame) {
  bpf_tail_call(frame, &while_alive, 0);
  return TC_ACT_UNSPEC;
}

// Takes what xdp.c has passed. By now the kernel has taken a VLAN tag out of the frame's bytes.
SEC("tc")
int sos_to_mirror(struct __sk_buff* frame) {
  const __u32 first = 0, longest_headers = ETH_HLEN + sizeof(struct ipv6hdr) + sizeof(struct tcphdr);
  const struct ShortcutRules* rules = bpf_map_lookup_elem(&rules_map, &first);
  // A driver may have left even the headers in a page of their own.
  bpf_skb_pull_data(frame, frame->len < longest_headers ? frame->len : longest_headers);
  struct Headers headers;
  if (rules == NULL || !read_frame(frame, &headers) || !may_enter_directly(rules, &headers, in_transit))
    return TC_ACT_UNSPEC;
  __u64* arrived = bpf_map_lookup_elem(&arrived_map, &first);
  if (arrived != NULL) *arrived += frame->gso_segs > 1 ? frame->gso_segs : 1;  // GRO may have merged some
  headers.ethernet->h_dest[0] ^= in_transit;
  const __u32 mirror = rules->mirror_of_vlan[frame->vlan_present ? frame->vlan_tci % vlan_ids : 0];
  if (mirror == 0 || (frame->vlan_present && bpf_skb_vlan_pop(frame) != 0)) return TC_ACT_SHOT;
  return (int)bpf_redirect(mirror, BPF_F_INGRESS);
}

// What it does not take leaves through the tap, and a worker.
SEC("tc")
int sos_from_mirror(struct __sk_buff* frame) {
  const __u32 first = 0, mirror = frame->ifindex;
  const struct ShortcutRules* rules = bpf_map_lookup_elem(&rules_map, &first);
  const struct VlanTags* tags = bpf_map_lookup_elem(&tags_map, &mirror);
  struct Headers headers;
  if (rules == NULL || tags == NULL || frame->vlan_present || !read_frame(frame, &headers) ||
      headers.protocol != IPPROTO_TCP)
    return TC_ACT_UNSPEC;
  const struct tcphdr* tcp = headers.payload;
  if (is_kept(rules, tcp->source) || tcp->dest == bpf_htons(bgp_port)) return TC_ACT_UNSPEC;
  const __u16 tag = headers.dscp == rules->emergency_dscp ? tags->emergency : tags->ordinary;
  if (tag != 0 && bpf_skb_vlan_push(frame, bpf_htons(ETH_P_8021Q), tag) != 0) return TC_ACT_UNSPEC;
  return (int)bpf_redirect(rules->interface, 0);
}
