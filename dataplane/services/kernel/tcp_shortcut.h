// Has Linux carry TCP between an AF_XDP interface and its mirrors by itself, through bpf/tc.c. A segment then
// passes neither a worker nor KernelPath. What IPsec protects, and BGP, still do.
#pragma once

#include <deque>
#include <memory>
#include <string>
#include <vector>

#include "dataplane/services/kernel/bpf/maps.h"
#include "dataplane/services/kernel/bpf_object.h"
#include "dataplane/services/kernel/interfaces.h"
#include "parsers/config/node.h"

namespace sos::kernel {

class TcpShortcut {
 public:
  // For the ports on `device`; `mirrors` are by port. Throws, and then leaves no filter behind.
  TcpShortcut(const config::Node& node, const config::Device& device, const std::vector<Mirror>& mirrors);

  const ShortcutRules& rules() const { return *rules_; }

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
    void remove() const;

    int interface_;
    Direction direction_;
    bool has_made_qdisc_ = false;
  };

  BpfObject programs_{tc_elf()};
  std::unique_ptr<ShortcutRules> rules_ = std::make_unique<ShortcutRules>();
  std::deque<Filter> filters_;
};

}  // namespace sos::kernel
