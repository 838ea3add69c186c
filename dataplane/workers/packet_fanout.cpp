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
#include <linux/if_packet.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdint>
#include <cstring>
#include <vector>

#include "dataplane/packets/bucket_programs.h"

namespace {

int set_option(int socket, int level, int name, const void* value, socklen_t size) {
  return static_cast<int>(syscall(SYS_setsockopt, socket, level, name, value, size));
}

int join_fanout(int socket, uint16_t group) {
  const uint32_t request = group | uint32_t{PACKET_FANOUT_CBPF} << 16;
  if (set_option(socket, SOL_PACKET, PACKET_FANOUT, &request, sizeof request) != 0) return -1;
  std::vector<sock_filter> program = sos::packets::worker_program();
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
