// Which worker a message belongs to.
#pragma once

#include "dataplane/proxy/route_set.h"
#include "dataplane/routing/snapshot.h"

namespace sos::engine {

// All state of a phone lives on one worker.
inline size_t owner_of(const inet::Address& phone, size_t workers) {
  return workers == 1 ? 0 : (phone.hash() >> 32) % workers;
}
constexpr size_t probing_worker = 0;

// What ties a message to a phone: for a response its branch, for a request its routes.
struct Ties {
  std::optional<proxy::BranchToken> branch;
  proxy::RouteSet routes;
};

// `message` has a readable envelope, and is identified if it is a request.
void read_ties(const proxy::Incoming& message, const routing::Listeners& listeners,
               const proxy::Tokens& tokens, Ties& ties);

size_t owner_of(const proxy::Incoming& message, const Ties& ties, size_t workers);

}  // namespace sos::engine
