// What sosctl can ask of control.
#pragma once

#include "control/daemon/controller.h"
#include "control/daemon/monitor.h"

namespace sos::control {

// The arguments must outlive the handlers.
system::RpcServer::Handlers commands(const config::Node& node, Controller& controller, Monitor& monitor);
json::Value status(const Controller& controller, Monitor& monitor);
// The sender's name for the history. The request's "sudo_user" is believed only if the sender is root.
std::string user_name(const json::Value& request, uid_t user);

}  // namespace sos::control
