// sosrouter-control. No call depends on it: the dataplane routes on while it is gone.
#include <grp.h>

#include "control/daemon/commands.h"
#include "control/daemon/metrics.h"
#include "system/daemon.h"
#include "system/log.h"

namespace sos::control {
namespace {

// The group gets sosctl. The files in state_dir stay closed to it.
void admit_group(const config::Node& node) {
  if (node.control_group.empty()) return;
  const group* found = getgrnam(node.control_group.c_str());
  if (found == nullptr) throw std::runtime_error("control_group: there is no group " + node.control_group);
  for (const std::string& path : {node.run_dir, system::control_socket(node.run_dir)})
    system::checked(chown(path.c_str(), static_cast<uid_t>(-1), found->gr_gid),
                    "cannot give " + path + " to the group " + node.control_group);
}

void run(const config::Node& node) {
  Controller controller(node);
  Monitor monitor(node);
  controller.tick();
  std::optional<MetricsServer> metrics;
  if (node.metrics) metrics.emplace(*node.metrics, [&] { return status(controller, monitor); });
  const system::RpcServer server(system::control_socket(node.run_dir), commands(node, controller, monitor));
  admit_group(node);
  log::info("{} is running", node.name);
  while (!system::wait_for_stop(std::chrono::milliseconds(250))) controller.tick();
}

}  // namespace
}  // namespace sos::control

int main(int argc, char** argv) {
  sos::system::run_daemon(
      argc, argv, "sosrouter-control",
      "Stores and pushes routing config, keeps the call records, and serves sosctl and the metrics.",
      sos::control::run);
}
