// The entry point of sosrouter-dataplane. Each component starts after those that it needs, and stops before
// them.
#include <linux/capability.h>
#include <sys/syscall.h>

#include <array>
#include <chrono>
#include <deque>
#include <memory>
#include <stdexcept>
#include <thread>
#include <vector>

#include "dataplane/node/commands.h"
#include "dataplane/node/device_faults.h"
#include "dataplane/node/housekeeping.h"
#include "dataplane/node/readiness.h"
#include "dataplane/node/routing_store.h"
#include "dataplane/node/tcp_shortcuts.h"
#include "dataplane/node/token_key.h"
#include "dataplane/services/journal/journal_thread.h"
#include "dataplane/services/kernel/kernel_path.h"
#include "dataplane/services/lost/client.h"
#include "dataplane/services/records/recorder.h"
#include "dataplane/services/streams/stream_thread.h"
#include "dataplane/workers/eal.h"
#include "dataplane/workers/shared_resources.h"
#include "dataplane/workers/worker.h"
#include "system/daemon.h"
#include "system/log.h"
#include "system/rpc.h"
#include "system/service_manager.h"

namespace sos::node {
namespace {

using namespace std::chrono_literals;

size_t buffer_bytes(const std::vector<workers::DevicePlan>& plans) {
  constexpr size_t overhead = 1024;  // for each buffer: its header, its headroom, and padding to pages
  size_t bytes = 0;
  for (const workers::DevicePlan& plan : plans)
    bytes += plan.buffer_count() * (2 * plan.buffer_size() + overhead);
  return bytes;
}

bool may_use_interfaces() {
  constexpr uint32_t needed = CAP_TO_MASK(CAP_NET_ADMIN) | CAP_TO_MASK(CAP_NET_RAW);
  __user_cap_header_struct header{_LINUX_CAPABILITY_VERSION_3, 0};
  std::array<__user_cap_data_struct, _LINUX_CAPABILITY_U32S_3> sets{};
  return syscall(SYS_capget, &header, sets.data()) == 0 && (sets[0].effective & needed) == needed;
}

std::vector<journal::WorkerAccess> journal_access(const workers::Workers& workers) {
  std::vector<journal::WorkerAccess> access;
  for (const auto& worker : workers)
    access.push_back(
        {[&worker](const workers::Worker::Job& job) { return worker->call(job); }, worker->counters()});
  return access;
}

// Each worker resumes its pending calls before it takes any job.
void remove_resumed_files(const workers::Workers& workers, workers::PendingFiles& files) {
  for (const auto& worker : workers) {
    while (!worker->call([](engine::Engine&, TimePoint) {})) log::warning("a worker has not started yet");
  }
  files.remove_earlier();
}

// Waits for the emergency calls that no member has taken yet.
void await_racing_calls(const workers::Workers& workers, Readiness& readiness, Duration longest) {
  const auto deadline = std::chrono::steady_clock::now() + longest;
  for (;; std::this_thread::sleep_for(20ms)) {
    readiness.tick();
    size_t racing = 0;
    for (const auto& worker : workers)
      worker->call([&](engine::Engine& engine, TimePoint) { racing += engine.racing_count(); });
    if (racing == 0 || std::chrono::steady_clock::now() >= deadline) return;
  }
}

// Our 100 Trying has stopped the phones' retransmissions, so no other node would get their calls, and this
// one may not be started again. So each call is first seen through until it rings, or else is redirected.
void drain(const workers::Workers& workers, Readiness& readiness) {
  const TimePoint signalled = std::chrono::steady_clock::now();
  // The upstream routers need a moment to stop sending to the shared addresses.
  if (readiness.withdraw()) std::this_thread::sleep_for(1s);

  await_racing_calls(workers, readiness, 11500ms);
  for (const auto& worker : workers)
    worker->call([](engine::Engine& engine, TimePoint) { engine.take_no_new_calls(); });
  await_racing_calls(workers, readiness, 500ms);
  for (const auto& worker : workers)
    worker->call([&](engine::Engine& engine, TimePoint now) { engine.stop(signalled, now); });
}

// No call can be seen through without the device, so they are left for the next process. The watchdog stays
// on, since a driver may hang while it closes a card that is gone.
[[noreturn]] void leave_for_restart(const std::string& fault, const workers::Workers& workers,
                                    Readiness& readiness) {
  log::warning("{}; stopping", fault);
  readiness.withdraw();
  for (const auto& worker : workers) {
    worker->call([](engine::Engine& engine, TimePoint now) {
      engine.take_no_new_calls();
      engine.stop(never, now);
    });
  }
  throw std::runtime_error(fault + ", so the dataplane must be started again");
}

void run(const config::Node& node) {
  if (!may_use_interfaces())
    log::warning(
        "the dataplane needs CAP_NET_ADMIN and CAP_NET_RAW at least; run it as root or through systemd");
  TokenKeys keys(node.state_dir);
  const std::vector<workers::DevicePlan> plans =
      workers::DevicePlan::of(node, DeviceFaults::has_had_one(node));
  const workers::Eal eal(node, buffer_bytes(plans));
  workers::SharedResources shared(node, plans, keys.own());
  shared.fleet_keys.publish(std::make_shared<proxy::FleetKeys>(keys.shared()));
  RoutingStore store(shared);
  const Housekeeping housekeeping(shared, store);
  records::Recorder recorder(node, shared.listeners, shared.outcomes, shared.traces, shared.trace_filter);
  const kernel::KernelPath kernel_path(node, shared.listeners, shared.mirrors, shared.kernel);
  std::deque<streams::StreamThread> stream_threads;
  for (services::StreamChannels& channels : shared.streams) {
    stream_threads.emplace_back(
        node, stream_threads.size(), shared.listeners, keys.own(), channels,
        [&] { return shared.routing.get(); }, [&] { return keys.shared(); });
  }
  const lost::Client lost_client(
      shared.lost, [&] { return shared.routing.get(); }, store.resolver(), node.dscp.emergency);

  const policy::PolicyThread policy_thread(node.policy_control, shared.policy, store.resolver());

  workers::Workers workers;
  for (size_t number = 0; number < node.workers; ++number)
    workers.push_back(std::make_unique<workers::Worker>(shared, number));
  journal::JournalThread journal(journal_access(workers), shared.state_changes, node.state_dir, keys.own(),
                                 shared.started, shared.restoring);
  remove_resumed_files(workers, shared.pending);
  TcpShortcuts tcp_shortcuts(shared);
  Readiness readiness(shared, workers);
  const DeviceFaults device_faults(shared);
  Components components{
      shared,
      store,
      recorder,
      journal,
      readiness,
      keys,
      workers,
      policy_thread,
      {&recorder.counters(), &journal.counters(), &kernel_path.counters(), &store.resolver().counters(),
       &lost_client.counters(), &policy_thread.counters(), &shared.pending.counters(),
       &shared.state_changes.counters(), &housekeeping.counters(), &device_faults.counters()},
      stream_threads};
  for (const auto& thread : stream_threads) components.counters.push_back(&thread.counters());
  for (const auto& worker : workers) components.counters.push_back(&worker->counters());
  const std::jthread prefault_thread([&] {
    for (const auto& worker : workers) worker->prefault_memory();
    log::info("the tables' memory is in place");
  });
  const system::RpcServer server(system::dataplane_socket(node.run_dir), commands(components));

  log::info("{} is running: {} worker{}, {} parser", node.name, node.workers, node.workers == 1 ? "" : "s",
            sip::scanners().front().name);
  system::notify_ready();
  do {
    if (const auto fault = device_faults.check()) leave_for_restart(*fault, workers, readiness);
    readiness.tick();
    tcp_shortcuts.check();
  } while (!system::wait_for_stop(100ms));
  system::notify_stopping();
  log::info("stopping");
  drain(workers, readiness);
  // Give sosrouter-control about a second to fetch the last call records.
  recorder.catch_up();
  for (int waited = 0; waited < 50 && recorder.calls().waiting() > 0; ++waited)
    std::this_thread::sleep_for(20ms);
}

}  // namespace
}  // namespace sos::node

int main(int argc, char** argv) {
  sos::system::run_daemon(argc, argv, "sosrouter-dataplane",
                          "Routes SIP on the ports that node.json names, emergency calls first.",
                          sos::node::run);
}
