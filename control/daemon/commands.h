// What sosctl can ask of control.
#pragma once

#include "control/daemon/controller.h"
#include "control/daemon/monitor.h"

namespace sos::control {

// The three must outlive the handlers.
system::RpcServer::Handlers commands(const config::Node& node, Controller& controller, Monitor& monitor);
json::Value status(const Controller& controller, Monitor& monitor);

}  // namespace sos::control
