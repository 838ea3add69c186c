// Finds settings in a routing.json that are valid, but probably mistakes.
#pragma once

#include "parsers/config/routing.h"

namespace sos::control {

// The reasons why changing from `running` to `wanted` needs --force; empty if it is safe. `pools` is the
// "pools" array of the dataplane's status. A fault that `running` already has is not held against the change.
std::vector<std::string> objections(const config::Routing& running, const config::Routing& wanted,
                                    const json::Value& pools);

// Warns of patterns that match ordinary numbers or none, services that look misspelt, areas that look wrong,
// and a local list that has neither 112 nor 911. What only repeats a warning about the areas of `running` is
// left out, if they and their routes are unchanged.
std::vector<std::string> warnings(const config::Routing& routing, const config::Routing* running = nullptr);

}  // namespace sos::control
