// The rules of base/affinity.h in classic BPF, with which the kernel picks one socket of a group.
#pragma once

#include <linux/filter.h>

#include <cstdint>
#include <vector>

namespace sos::packets {

// owner_of() a frame's source, for AF_PACKET. The kernel takes the result modulo the number of sockets.
std::vector<sock_filter> worker_program();
// stream_thread_of() a SYN's source, for listening sockets with SO_REUSEPORT.
std::vector<sock_filter> stream_thread_program(uint32_t threads);

}  // namespace sos::packets
