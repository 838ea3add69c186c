// The workers' CPUs: where they lie, who else uses them, and how fast they run.
#include <fmt/format.h>

#include "control/host/checks.h"

namespace sos::host {
namespace {

const std::string cpu_folder = "/sys/devices/system/cpu";

template <class Predicate>
Cpus filter_cpus(const Cpus& cpus, Predicate predicate) {
  Cpus found;
  std::copy_if(cpus.begin(), cpus.end(), std::inserter(found, found.end()), predicate);
  return found;
}

Cpus without(const Cpus& cpus, const Cpus& others) {
  return filter_cpus(cpus, [&](uint32_t cpu) { return !others.contains(cpu); });
}

std::string listed(const Cpus& cpus) { return fmt::format("{}", fmt::join(cpus, ",")); }

Cpus siblings_of(uint32_t cpu, const HostFiles& files) {
  return files.cpus(fmt::format("{}/cpu{}/topology/thread_siblings_list", cpu_folder, cpu));
}

// Suggests a "workers" setting with one thread of each core. It takes the highest CPU numbers, since the
// kernel favours the low ones.
std::string pin_among(const Cpus& candidates, size_t count, const HostFiles& files) {
  Cpus chosen;
  for (auto cpu = candidates.rbegin(); cpu != candidates.rend() && chosen.size() < count; ++cpu) {
    const Cpus siblings = siblings_of(*cpu, files);
    if (without(siblings, chosen) == siblings) chosen.insert(*cpu);
  }
  return fmt::format(R"(# in node.json: "workers": [{}])", fmt::join(chosen, ", "));
}

// The CPUs on the NUMA node of the first device that has one; else all online CPUs.
Cpus best_cpus(const config::Node& node, const Cpus& online, const HostFiles& files) {
  for (const config::Card& device : cards_of(node)) {
    Cpus near =
        files.cpus(fmt::format("/sys/devices/system/node/node{}/cpulist", numa_node_of(device, files)));
    if (!near.empty()) return near;
  }
  return online;
}

void check_numa(const config::Node& node, const Cpus& workers, const std::string& pin, const HostFiles& files,
                Findings& findings) {
  std::set<int64_t> numa_nodes;
  for (const config::Card& device : cards_of(node)) numa_nodes.insert(numa_node_of(device, files));
  numa_nodes.erase(-1);
  if (numa_nodes.size() > 1) {
    return findings.push_back({Level::advice,
                               "numa",
                               fmt::format("the ports lie on NUMA nodes {}, and every worker serves them all",
                                           fmt::join(numa_nodes, " and ")),
                               {"# move the cards to slots of one processor"}});
  }
  for (const int64_t numa_node : numa_nodes) {
    const Cpus far =
        without(workers, files.cpus(fmt::format("/sys/devices/system/node/node{}/cpulist", numa_node)));
    if (far.empty()) continue;
    findings.push_back(
        {Level::advice,
         "numa",
         fmt::format("the ports lie on NUMA node {}, and CPU {} on another", numa_node, listed(far)),
         {pin}});
  }
}

void check_isolation(const Cpus& workers, const Cpus& online, const std::string& pin, const HostFiles& files,
                     Findings& findings) {
  if (without(online, workers).empty()) {
    return findings.push_back({Level::advice,
                               "isolation",
                               "the workers leave no CPU to the kernel, TCP and control",
                               {R"(# in node.json: take a CPU out of "workers")"}});
  }
  const Cpus on_shared_cores = filter_cpus(workers, [&](uint32_t cpu) {
    return without(siblings_of(cpu, files), workers).size() + 1 < siblings_of(cpu, files).size();
  });
  if (!on_shared_cores.empty())
    findings.push_back(
        {Level::advice, "isolation", "workers share a core, on CPU " + listed(on_shared_cores), {pin}});
  const Cpus shared = without(workers, files.cpus(cpu_folder + "/isolated"));
  if (shared.empty()) return;
  findings.push_back(
      {Level::advice, "isolation", "other programs may run on CPU " + listed(shared),
       add_kernel_arguments("cpus", fmt::format("isolcpus=managed_irq,domain,{0} nohz_full={0} rcu_nocbs={0}",
                                                listed(workers)))});
}

// A virtual machine has no governor, and gets no finding.
void check_governor(const Cpus& cpus, const HostFiles& files, Findings& findings) {
  const auto governor = [&](uint32_t cpu) {
    return files.text(fmt::format("{}/cpu{}/cpufreq/scaling_governor", cpu_folder, cpu));
  };
  const Cpus slow = filter_cpus(
      cpus, [&](uint32_t cpu) { return !governor(cpu).empty() && governor(cpu) != "performance"; });
  if (slow.empty()) return;
  findings.push_back({Level::advice,
                      "governor",
                      fmt::format("CPU {} slows down when idle, under the governor {}", listed(slow),
                                  governor(*slow.begin())),
                      {fmt::format("cpupower --cpu {} frequency-set --governor performance", listed(slow))}});
}

}  // namespace

void check_cpus(const config::Node& node, const HostFiles& files, Findings& findings) {
  const Cpus online = files.cpus(cpu_folder + "/online");
  const Cpus workers(node.worker_cpus.begin(), node.worker_cpus.end());
  const std::string pin = pin_among(best_cpus(node, online, files), node.workers, files);
  if (const Cpus absent = without(workers, online); !absent.empty())
    return findings.push_back({Level::fault, "workers", "CPU " + listed(absent) + " is not online", {pin}});
  if (workers.empty()) {
    findings.push_back({Level::advice, "workers", "the workers are not pinned to CPUs", {pin}});
  } else {
    check_isolation(workers, online, pin, files, findings);
  }
  check_numa(node, workers, pin, files, findings);
  check_governor(workers.empty() ? online : workers, files, findings);
}

}  // namespace sos::host
