// The values of the BPF maps, which the programs in this folder share with the dataplane. It is C, and is
// also compiled as C++.
#pragma once

#include <linux/types.h>

// NOLINTBEGIN(modernize-avoid-c-arrays)
enum { xdp_most_queues = 256, xdp_source_buckets = 1024, vlan_ids = 4096, bgp_port = 179 };

// Which TCP segments take the shortcut. While it has no mirror, none do.
struct ShortcutRules {
  __u32 mirror_of_vlan[vlan_ids];  // an interface's index, or 0; VLAN 0 is the untagged port
  __u8 kept_ports[65536 / 8];      // a bit for each port whose segments a worker must see
  __u8 mac[6];
  __u8 emergency_dscp;  // above 63 if no DSCP tells an emergency
  __u32 interface;      // the index of the one under AF_XDP
};

// The tags of a mirror's outgoing frames; 0 for none.
struct VlanTags {
  __u16 ordinary, emergency;
};

// How many frames have passed in the current slice of time.
struct Allowance {
  __u32 slice, used;
};

// One receive queue. The kernel runs the program for it on one CPU at a time.
struct XdpQueue {
  // The program writes these.
  __u64 offered;  // frames for the worker
  __u64 registers_shed;
  __u64 segments_passed;
  struct Allowance segments, syns;
  // The worker writes these, so they have a cache line of their own.
  __u64 taken __attribute__((aligned(64)));  // `offered - taken` frames are waiting
  __u64 polled_at;                           // in nanoseconds of the monotonic clock, to within a millisecond
};

struct XdpState {
  struct XdpQueue queues[xdp_most_queues];
  struct Allowance syns_by_source[xdp_source_buckets];  // all queues share these, so they are approximate
  struct ShortcutRules rules;
};
// NOLINTEND(modernize-avoid-c-arrays)
