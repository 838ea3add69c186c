// DPDK's AF_PACKET driver always asks the kernel to reassemble IPv4 fragments, and then silently truncates
// the datagram at its frame size. No option turns that off, and no mbuf can hold 65,535 bytes.
//
// This setsockopt() replaces the C library's for the whole program, and clears that one flag. The driver then
// delivers fragments as all other drivers do, and our reassembler's quotas apply to them.
#include <linux/if_packet.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdint>
#include <cstring>

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): glibc's are reserved names
extern "C" int setsockopt(int socket, int level, int name, const void* value, socklen_t size) noexcept {
  uint32_t fanout = 0;
  if (level == SOL_PACKET && name == PACKET_FANOUT && size == sizeof fanout) {
    std::memcpy(&fanout, value, sizeof fanout);
    fanout &= ~(uint32_t{PACKET_FANOUT_FLAG_DEFRAG} << 16);
    value = &fanout;
  }
  return static_cast<int>(syscall(SYS_setsockopt, socket, level, name, value, size));
}
