// The XDP program of an AF_XDP port. It sees each frame before the workers do, and has two jobs beyond giving
// it to them: it leaves TCP to Linux, and it keeps the end of a receive queue free of ordinary REGISTERs.
#include <linux/udp.h>

#include "headers.h"

// DPDK's driver looks for this name, and puts each queue's socket there.
struct {
  __uint(type, BPF_MAP_TYPE_XSKMAP);
  __uint(max_entries, xdp_most_queues);
  __type(key, int);
  __type(value, int);
} xsks_map SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_ARRAY);
  __uint(map_flags, BPF_F_MMAPABLE);
  __uint(max_entries, 1);
  __type(key, __u32);
  __type(value, struct XdpState);
} sos_state SEC(".maps");

enum {
  // DPDK's driver holds 2,048 frames.
  backlog_that_sheds = 1536,
  // Linux handles a segment on the CPU that also feeds this queue, so a flood of them must not all go there.
  // The rest take the way through a worker, which has limits of its own. A slice is 2^23 ns, about 8 ms.
  slice_bits = 23,
  segments_in_a_slice = 1024,
  syns_in_a_slice = 192,
  syns_from_a_source_in_a_slice = 2,
  chunk_size = 64,
};

static __always_inline bool take(struct Allowance* allowance, __u32 slice, __u32 most) {
  if (allowance->slice != slice) *allowance = (struct Allowance){slice, 0};
  if (allowance->used >= most) return false;
  ++allowance->used;
  return true;
}

static __always_inline bool takes_shortcut(struct XdpState* state, struct XdpQueue* queue,
                                           const struct Headers* headers) {
  if (!may_enter_directly(&state->rules, headers, 0) || state->rules.mirror_of_vlan[headers->vlan] == 0)
    return false;
  const struct tcphdr* tcp = headers->payload;
  const __u64 now = bpf_ktime_get_ns();
  const __u32 slice = now >> slice_bits;
  if (!tcp->syn || tcp->ack) return take(&queue->segments, slice, segments_in_a_slice);
  // For a process that is dying or stuck, Linux would accept a connection and then reset it, or refuse it. In
  // the queue the SYN is lost instead, and the phone repeats it to the next process.
  if ((now - queue->polled_at) >> slice_bits != 0) return false;
  const __u32 golden_ratio = 0x9E3779B1;
  const __u32 bucket = (bpf_ntohl(headers->source) * golden_ratio >> 16) % xdp_source_buckets;
  return take(&state->syns_by_source[bucket], slice, syns_from_a_source_in_a_slice) &&
         take(&queue->syns, slice, syns_in_a_slice);
}

struct Search {
  struct xdp_md* frame;
  __u32 size;
  bool lacks_sos;  // the whole frame has been searched in vain
};

// Each chunk overlaps the next by two bytes, and the last one ends with the frame.
static long search_chunk(__u32 index, struct Search* search) {
  enum { go_on, stop };
  __u8 bytes[chunk_size + 2];
  const __u32 last = search->size - sizeof bytes;
  const __u32 at = index * chunk_size < last ? index * chunk_size : last;
  const __u32 sos = 's' << 16 | 'o' << 8 | 's', lower_case = 0x20;
  if (bpf_xdp_load_bytes(search->frame, at, bytes, sizeof bytes) != 0) return stop;
  __u32 window = 0;
  for (__u32 i = 0; i < sizeof bytes; ++i) {
    window = (window << 8 | bytes[i] | lower_case) & 0xFFFFFF;
    if (window == sos) return stop;
  }
  search->lacks_sos = at == last;
  return search->lacks_sos ? stop : go_on;
}

// It may take an ordinary REGISTER for an emergency one, but never the reverse.
static __always_inline bool is_ordinary_register(struct xdp_md* frame, const struct Headers* headers) {
  static const char method[] = "REGISTER ";
  if (headers->protocol != IPPROTO_UDP) return false;
  const char* text = headers->payload + sizeof(struct udphdr);
  for (__u32 i = 0; i < sizeof method - 1; ++i) {
    if (text[i] != method[i]) return false;
  }
  struct Search search = {frame, bpf_xdp_get_buff_len(frame), false};
  bpf_loop(search.size / chunk_size + 1, search_chunk, &search, 0);
  return search.lacks_sos;
}

// Once the dataplane has died, its sockets are gone, and every frame goes to Linux.
SEC("xdp")
int sos_xdp(struct xdp_md* frame) {
  const __u32 first = 0, number = frame->rx_queue_index;
  struct XdpState* state = bpf_map_lookup_elem(&sos_state, &first);
  if (state == NULL || bpf_map_lookup_elem(&xsks_map, &number) == NULL) return XDP_PASS;
  struct XdpQueue* queue = &state->queues[number % xdp_most_queues];  // the map has no other sockets
  struct Headers headers;
  if (read_headers((void*)(long)frame->data, (void*)(long)frame->data_end, &headers)) {
    if (takes_shortcut(state, queue, &headers)) {
      ++queue->segments_passed;
      headers.ethernet->h_dest[0] ^= in_transit;
      return XDP_PASS;  // to tc.c
    }
    if ((__s64)(queue->offered - queue->taken) >= backlog_that_sheds &&
        is_ordinary_register(frame, &headers)) {
      ++queue->registers_shed;
      return XDP_DROP;
    }
  }
  ++queue->offered;
  return (int)bpf_redirect_map(&xsks_map, number, XDP_PASS);
}
