#include "dataplane/node/tcp_shortcuts.h"

#include "system/log.h"

namespace sos::node {
namespace {

void warn_of_slow_tcp(const std::string& device, std::string_view cause) {
  log::warning("{}: {}; its TCP passes through the workers, which is slower", device, cause);
}

}  // namespace

TcpShortcuts::TcpShortcuts(const workers::SharedResources& shared) {
  for (const workers::Device& device : shared.devices) {
    const workers::DevicePlan& plan = device.plan();
    if (!plan.xdp) continue;
    try {
      by_device_.try_emplace(plan.named.to_string(), shared.node, plan.named, shared.mirrors, *plan.xdp);
    } catch (const std::runtime_error& error) {
      warn_of_slow_tcp(plan.named.to_string(), error.what());
    }
  }
}

void TcpShortcuts::check() {
  for (auto each = by_device_.begin(); each != by_device_.end();) {
    const bool is_broken = each->second.loses_segments();
    if (is_broken) warn_of_slow_tcp(each->first, "segments do not reach our tc filter");
    each = is_broken ? by_device_.erase(each) : std::next(each);
  }
}

}  // namespace sos::node
