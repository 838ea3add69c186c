// What the two daemons do alike: read --node, make their folders, log, and stop on a signal.
#pragma once

#include <functional>

#include "parsers/config/node.h"

namespace sos::system {

// The whole of a daemon's main(). `run` may throw, which ends the program with that message and status 1.
[[noreturn]] void run_daemon(int argc, char** argv, const std::string& name, const std::string& description,
                             const std::function<void(const config::Node&)>& run);

// From now on SIGTERM and SIGINT only end wait_for_stop(). Call it before any thread starts.
void hold_stop_signals();
// True if SIGTERM or SIGINT came within `timeout`.
bool wait_for_stop(std::chrono::milliseconds timeout);

}  // namespace sos::system
