// From a name to addresses, with c-ares (RFC 3263 4.2; no NAPTR, since the URI gives the transport).
#pragma once

#include <chrono>
#include <map>
#include <string>
#include <vector>

#include "dataplane/engine/routing/names.h"

namespace sos::dns {

struct Answer {
  std::vector<routing::NameTarget> targets;  // empty if the lookup failed
  std::chrono::seconds lifetime{3600};       // the shortest TTL of all its records
  bool from_srv = false;
  bool srv_failed = false;  // the SRV query failed, rather than found nothing, so `targets` are a guess
  bool incomplete = false;  // an address query failed, so `targets` may lack hosts that still exist
  std::string error;
};

// Asks for all `keys` at once, and blocks until each has an answer or has timed out, which takes a few
// seconds at most. With no `servers`, those of /etc/resolv.conf are asked.
std::map<std::string, Answer> look_up(const std::vector<std::string>& keys,
                                      const std::vector<inet::Endpoint>& servers);

}  // namespace sos::dns
