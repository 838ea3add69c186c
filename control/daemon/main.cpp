// sosrouter-control. No call depends on it: the dataplane routes on while it is gone.
#include <grp.h>

#include "control/console/console.h"
#include "control/daemon/commands.h"
#include "control/daemon/fleet_versions.h"
#include "control/daemon/local_versions.h"
#include "control/daemon/metrics.h"
#include "control/daemon/node_commands.h"
#include "system/daemon.h"
#include "system/log.h"
#include "system/service_manager.h"

namespace sos::control {
namespace {

using namespace std::chrono_literals;

// Lets control_group use the control socket, and so sosctl. It gets no access to state_dir.
void admit_group(const config::Node& node) {
  if (node.control_group.empty()) return;
  const group* found = getgrnam(node.control_group.c_str());
  if (found == nullptr) throw std::runtime_error("control_group: there is no group " + node.control_group);
  for (const std::string& path : {node.run_dir, system::control_socket(node.run_dir)})
    system::checked(chown(path.c_str(), static_cast<uid_t>(-1), found->gr_gid),
                    "cannot give " + path + " to the group " + node.control_group);
}

std::unique_ptr<Versions> versions_of(const config::Node& node, ConfigPusher& pusher,
                                      fleet::EtcdStore* etcd_store) {
  if (etcd_store != nullptr) return std::make_unique<FleetVersions>(node, pusher, *etcd_store);
  return std::make_unique<LocalVersions>(pusher);
}

// Null unless node.json asks for one. It uses the handlers that serve sosctl, without the socket in between.
std::unique_ptr<console::Console> console_of(const config::Node& node,
                                             const system::RpcServer::Handlers& handlers,
                                             const ConfigPusher& pusher) {
  if (!node.console) return nullptr;
  for (const std::string& warning : config::warnings(node)) log::warning("{}", warning);
  const auto ask = [handlers](std::string_view command, json::Value arguments) {
    arguments.set("command", command);
    return handlers.at(std::string(command))(arguments, getuid());
  };
  return std::make_unique<console::Console>(*node.console, ask, [&pusher] {
    const auto running = pusher.current();
    return running ? running->file : config::RoutingFile();
  });
}

void run(const config::Node& node) {
  ConfigPusher pusher(node);
  pusher.reconcile();
  const auto etcd_store = node.fleet.is_on() ? std::make_unique<fleet::EtcdStore>(node) : nullptr;
  const auto versions = versions_of(node, pusher, etcd_store.get());
  Controller controller(node, pusher, *versions);
  Monitor monitor(node, etcd_store.get());
  std::optional<MetricsServer> metrics;
  if (node.metrics) metrics.emplace(*node.metrics, [&] { return status(controller, monitor); });
  system::RpcServer::Handlers handlers = commands(node, controller, monitor);
  const auto console = console_of(node, handlers, pusher);
  handlers.merge(node_commands(node, etcd_store.get()));
  const system::RpcServer server(system::control_socket(node.run_dir), std::move(handlers));
  admit_group(node);
  system::EventLoop ticker;  // not on the heartbeat's thread, since a push may take minutes
  ticker.every(250ms, [&] { controller.tick(); });
  ticker.start("sos-ticker");

  log::info("{} is running", node.name);
  system::notify_ready();
  while (!system::wait_for_stop(250ms)) {
    if (monitor.is_alive()) system::notify_alive();
  }
  system::notify_stopping();
  controller.stop();
  if (etcd_store) etcd_store->stop();  // releases the requests that wait for a rollout
}

}  // namespace
}  // namespace sos::control

int main(int argc, char** argv) {
  sos::system::run_daemon(argc, argv, "sosrouter-control",
                          "Stores and pushes the routing config, and keeps the call records.\nIt serves "
                          "sosctl, the metrics and the web console.",
                          sos::control::run);
}
