// Runs one message through the real engine, with no network and no daemon.
#pragma once

#include "control/offline/offline_engine.h"
#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::offline {

// The phone that sends the message. If it is registered, a REGISTER and its 200 go through the engine first.
struct Sender {
  enum class Registration : uint8_t { none, normal, emergency, both };
  Registration registration = Registration::none;
  std::vector<std::string> identities;  // the registered set; the first is also the address of record
  std::string service_route;
  std::optional<inet::Address> address;  // if unset, the address in the message's Via
};

// Listeners on documentation addresses, for use when there is no running node.
std::vector<config::Listener> example_listeners();

// An INVITE to `target`, a number or a URI, as a phone would send it.
std::string example_invite(const std::string& target, const Sender& sender, const std::string& domain);
// `message` with this value in place of its P-Access-Network-Info, if any.
std::string with_access_info(const std::string& message, const std::string& value);

// Returns `message` with a PIDF-LO for `position` ("LATITUDE LONGITUDE") and Geolocation-Routing: yes, in
// place of its own Geolocation.
std::string with_position(const std::string& message, const std::string& position);

class Explainer {
 public:
  // Returns what `sosctl explain --json` prints.
  system::Result<json::Value> explain(const config::Routing& routing, std::vector<config::Listener> listeners,
                                      const Sender& sender, const std::string& message);

 private:
  // Each message gets a fresh engine. That borrows the matcher and the index of areas from the one before.
  std::unique_ptr<OfflineEngine> engine_;
};

}  // namespace sos::offline
