// Hugepages, and the limit on locked memory.
#include <fmt/core.h>

#include <cstring>
#include <map>

#include "control/host/checks.h"

namespace sos::host {
namespace {

constexpr int64_t base_mb = 64;  // for DPDK itself

// An upper bound on the size of the device's mbuf pool; see dataplane/workers/device.cpp.
int64_t pool_mb(const config::Node& node, const config::Card& device) {
  const int64_t mtu = std::max<int64_t>(1500, configured_mtu(device, node));
  return 1 + ((int64_t{node.workers} * 8192 * (2 * mtu + 1024)) >> 20);
}

// Each of these needs hugepages: DPDK allocates its own tables on the NUMA node of the main thread or of a
// worker, and aborts if it cannot.
std::set<int64_t> numa_nodes_with_cpus(const HostFiles& files) {
  std::set<int64_t> nodes;
  for (const std::string& name : files.names_in("/sys/devices/system/node")) {
    const std::string folder = "/sys/devices/system/node/" + name;
    if (name.starts_with("node") && !files.cpus(folder + "/cpulist").empty() &&
        files.has(folder + "/hugepages"))
      nodes.insert(std::strtoll(name.c_str() + std::strlen("node"), nullptr, 10));
  }
  return nodes;
}

// The /proc folder of a running dataplane; empty if there is none. The kernel cuts a process name to 15
// characters.
std::string dataplane_folder(const HostFiles& files) {
  for (const std::string& process : files.names_in("/proc")) {
    if (files.text("/proc/" + process + "/comm") == "sosrouter-datap") return "/proc/" + process;
  }
  return "";
}

// A running dataplane has taken its pages already, so then all pages count, not only the free ones.
void check_hugepages(int64_t numa_node, int64_t wanted_mb, bool is_running, const HostFiles& files,
                     Findings& findings) {
  const std::string folder = numa_node < 0
                                 ? "/sys/kernel/mm/hugepages"
                                 : fmt::format("/sys/devices/system/node/node{}/hugepages", numa_node);
  const std::string small = folder + "/hugepages-2048kB/";
  const char* count = is_running ? "nr_hugepages" : "free_hugepages";
  const int64_t mb =
      2 * files.number(small + count) + 1024 * files.number(folder + "/hugepages-1048576kB/" + count);
  if (mb >= wanted_mb) return;
  const int64_t pages = files.number(small + "nr_hugepages") + (wanted_mb - mb + 1) / 2;
  findings.push_back(
      {Level::fault,
       "hugepages",
       fmt::format("{} has {} MB of hugepages to spare, and the dataplane needs {} MB",
                   numa_node < 0 ? "the host" : fmt::format("NUMA node {}", numa_node), mb, wanted_mb),
       {fmt::format("echo 'w {}nr_hugepages - - - - {}' > /etc/tmpfiles.d/sosrouter-hugepages{}.conf", small,
                    pages, numa_node < 0 ? "" : std::to_string(numa_node)),
        "systemd-tmpfiles --create"}});
}

// VFIO, verbs and AF_XDP all pin the packet buffers. CAP_IPC_LOCK lifts the limit.
void check_locked_memory(const std::string& process, int64_t wanted_mb, const HostFiles& files,
                         Findings& findings) {
  constexpr int cap_ipc_lock = 14;
  const std::string folder = process.empty() ? "/proc/self" : process;
  const uint64_t capabilities =
      std::strtoull(files.field(folder + "/status", "CapEff:").c_str(), nullptr, 16);
  const std::string limit = files.field(folder + "/limits", "Max locked memory");
  const int64_t limit_mb = std::strtoll(limit.c_str(), nullptr, 10) >> 20;
  if ((capabilities >> cap_ipc_lock & 1) != 0 || limit.empty() || limit.starts_with("unlimited") ||
      limit_mb >= wanted_mb)
    return;
  const std::string shortfall = fmt::format("may lock {} MB of memory, and needs {} MB", limit_mb, wanted_mb);
  if (process.empty()) {
    findings.push_back({Level::advice,
                        "locked memory",
                        "a dataplane started from this shell " + shortfall,
                        {"ulimit -l unlimited  # the systemd unit has no limit"}});
  } else {
    findings.push_back({Level::fault,
                        "locked memory",
                        "the dataplane " + shortfall,
                        {"prlimit --memlock=unlimited --pid " + process.substr(6)}});
  }
}

}  // namespace

void check_memory(const config::Node& node, const HostFiles& files, Findings& findings) {
  std::map<int64_t, int64_t> by_numa_node;
  for (const int64_t numa_node : numa_nodes_with_cpus(files)) by_numa_node[numa_node] = 0;
  int64_t total_mb = base_mb;
  bool pins = false;
  bool has_card = false;
  for (const config::Card& device : cards_of(node)) {
    const bool is_card = device.driver == config::Card::Driver::pci;
    if (const int64_t numa_node = numa_node_of(device, files); is_card && numa_node >= 0)
      by_numa_node[numa_node] += pool_mb(node, device);
    total_mb += pool_mb(node, device);
    has_card = has_card || is_card;
    pins = pins || is_card || device.driver == config::Card::Driver::af_xdp;
  }
  const std::string process = dataplane_folder(files);
  if (node.hugepages) {
    const size_t before = findings.size();
    for (const auto& [numa_node, mb] : by_numa_node)
      check_hugepages(numa_node, base_mb + mb, !process.empty(), files, findings);
    if (findings.size() == before) check_hugepages(-1, total_mb, !process.empty(), files, findings);
  } else if (has_card) {
    findings.push_back({Level::advice,
                        "hugepages",
                        "a card is slower without hugepages",
                        {R"(# take "hugepages": false out of node.json)"}});
  }
  if (pins) check_locked_memory(process, total_mb, files, findings);
}

}  // namespace sos::host
