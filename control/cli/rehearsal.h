// Runs one message through the real engine, with no network and no daemon.
#pragma once

#include "dataplane/engine/engine.h"
#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::cli {

// Who sends the message. A registration is played through the engine first, as REGISTER and 200.
struct Sender {
  enum class Registration : uint8_t { none, normal, emergency, both };
  Registration registration = Registration::none;
  std::vector<std::string> identities;  // the registered set; the first is also the address of record
  std::string service_route;
  std::optional<inet::Address> address;  // else that in the message's Via
};

// Listeners on addresses that are reserved for documentation, for want of a node.json.
std::vector<config::Listener> example_listeners();

// An INVITE to `target`, a number or a URI, as a phone would send it.
std::string example_invite(const std::string& target, const Sender& sender, const std::string& domain);
// `message` with `cell_id` in place of the cell that it names, if any.
std::string with_cell(const std::string& message, const std::string& cell_id);

// What `sosctl explain --json` prints.
system::Result<json::Value> rehearse(config::Routing routing, std::vector<config::Listener> listeners,
                                     const Sender& sender, const std::string& message);

}  // namespace sos::cli
