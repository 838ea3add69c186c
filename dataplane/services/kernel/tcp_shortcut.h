// Has Linux carry TCP between an AF_XDP interface and its mirrors by itself, through bpf/tc.c. A segment then
// passes neither a worker nor KernelPath. What IPsec protects, and BGP, still do.
#pragma once

#include <deque>
#include <string>
#include <vector>

#include "dataplane/services/kernel/bpf_object.h"
#include "dataplane/services/kernel/interfaces.h"
#include "dataplane/services/kernel/xdp_program.h"
#include "parsers/config/node.h"

namespace sos::kernel {

class TcpShortcut {
 public:
  // For the ports on `device`; `mirrors` are by port. Throws, and then leaves no filter behind.
  // The listeners must be open for as long as it lives: Linux would refuse a connection that a worker's queue
  // keeps waiting.
  TcpShortcut(const config::Node& node, const config::Device& device, const std::vector<Mirror>& mirrors,
              XdpProgram& xdp);
  TcpShortcut(const TcpShortcut&) = delete;
  TcpShortcut& operator=(const TcpShortcut&) = delete;
  ~TcpShortcut() { xdp_.keep_segments(); }

  // Call it several times a second. True if a segment that the XDP program had passed by the last call has
  // not reached our filter, as when someone has removed that, or has put another before it.
  bool loses_segments();

 private:
  // A tc filter, for as long as this object lives.
  class Filter {
   public:
    enum class Direction : uint8_t { ingress, egress };
    Filter(int interface, Direction direction, int program);
    Filter(const Filter&) = delete;
    Filter& operator=(const Filter&) = delete;
    ~Filter();

   private:
    // Unless someone has added a filter to it.
    void remove_own_qdisc();

    int interface_;
    Direction direction_;
    bool has_made_qdisc_ = false;
    Netlink netlink_;
  };

  BpfObject programs_{tc_elf()};
  XdpProgram& xdp_;
  uint64_t passed_ = 0, arrived_ = 0;  // as last read
  std::deque<Filter> filters_;
};

}  // namespace sos::kernel
