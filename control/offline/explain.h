// Runs one message through the real engine, with no network and no daemon.
#pragma once

#include "dataplane/engine/engine.h"
#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::offline {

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
// `message` with this value in place of its P-Access-Network-Info, if any.
std::string with_access_info(const std::string& message, const std::string& value);

// `message` with a PIDF-LO that may be routed by, in place of its Geolocation. `position` is "LATITUDE
// LONGITUDE".
std::string with_position(const std::string& message, const std::string& position);

// What `sosctl explain --json` prints.
system::Result<json::Value> explain_message(const config::Routing& routing,
                                            std::vector<config::Listener> listeners, const Sender& sender,
                                            const std::string& message);

}  // namespace sos::offline
