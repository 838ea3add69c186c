#include "dataplane/workers/eal.h"

#include <fmt/format.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_log.h>
#include <sched.h>

#include <algorithm>
#include <cstdio>
#include <set>
#include <stdexcept>
#include <string>
#include <vector>

#include "parsers/text/ascii.h"
#include "system/log.h"

namespace sos::workers {
namespace {

// The value of --lcores. If node.json gives only a number of workers and no CPUs, no worker is pinned, so
// that several nodes can share a small machine.
std::string lcore_map(const config::Node& node) {
  cpu_set_t mask;
  sched_getaffinity(0, sizeof mask, &mask);
  std::set<uint32_t> allowed;
  for (uint32_t cpu = 0; cpu < CPU_SETSIZE; ++cpu) {
    if (CPU_ISSET(cpu, &mask)) allowed.insert(cpu);
  }
  std::set<uint32_t> others = allowed;
  for (const uint32_t cpu : node.worker_cpus) others.erase(cpu);
  std::string map = fmt::format("0@({})", fmt::join(others.empty() ? allowed : others, ","));
  for (size_t worker = 0; worker < node.workers; ++worker) {
    map +=
        fmt::format(",{}@({})", Eal::lcore_of(worker),
                    fmt::join(node.worker_cpus.empty() ? allowed : std::set{node.worker_cpus[worker]}, ","));
  }
  return map;
}

// DPDK would write to standard error itself, where a worker could block.
void redirect_dpdk_log() {
  const auto write = [](void*, const char* bytes, size_t size) {
    log::warning("DPDK: {}", text::trim({bytes, size}));
    return static_cast<ssize_t>(size);
  };
  rte_openlog_stream(fopencookie(nullptr, "w", {.write = write}));
}

}  // namespace

Eal::Eal(const config::Node& node, size_t buffer_bytes)
    : arguments_{"sosrouter-dataplane", "--lcores",    lcore_map(node),
                 "--no-telemetry",      "--log-level", "warning"} {
  std::set<std::string> cards;
  for (const config::Port& port : node.ports) {
    for (const config::Card& card : port.device.cards) {
      if (card.is_pci()) cards.insert(card.name + (card.arguments.empty() ? "" : "," + card.arguments));
    }
  }
  for (const std::string& card : cards) arguments_.insert(arguments_.end(), {"--allow", card});
  if (cards.empty()) arguments_.emplace_back("--no-pci");
  if (node.hugepages) {
    arguments_.emplace_back("--in-memory");
  } else {
    arguments_.insert(arguments_.end(),
                      {"--no-huge", "--no-shconf", "-m", std::to_string(64 + (buffer_bytes >> 20))});
  }
  arguments_.insert(arguments_.end(), node.eal_arguments.begin(), node.eal_arguments.end());

  std::vector<char*> pointers;
  pointers.reserve(arguments_.size() + 1);
  for (std::string& argument : arguments_) pointers.push_back(argument.data());
  pointers.push_back(nullptr);
  redirect_dpdk_log();
  if (rte_eal_init(static_cast<int>(arguments_.size()), pointers.data()) < 0) {
    throw std::runtime_error(fmt::format(
        R"(DPDK did not start ({}); `sosctl doctor` checks the host against node.json. Its arguments were: {})",
        rte_strerror(rte_errno), fmt::join(arguments_, " ")));
  }
}

Eal::~Eal() { rte_eal_cleanup(); }

}  // namespace sos::workers
