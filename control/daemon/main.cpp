// sosrouter-control. No call depends on it: the dataplane routes on while it is gone.
#include "control/daemon/controller.h"
#include "system/daemon.h"
#include "system/log.h"

namespace sos::control {
namespace {

void run(const config::Node& node) {
  Controller controller(node);
  controller.reconcile();
  const system::RpcServer server(system::control_socket(node.run_dir), controller.commands());
  log::info("{} is running", node.name);
  while (!system::wait_for_stop(std::chrono::milliseconds(250))) controller.reconcile();
}

}  // namespace
}  // namespace sos::control

int main(int argc, char** argv) {
  sos::system::run_daemon(argc, argv, "sosrouter-control",
                          "Validates, stores and pushes routing config, and serves sosctl.",
                          sos::control::run);
}
