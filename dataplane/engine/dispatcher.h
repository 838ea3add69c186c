// Which worker a message belongs to.
#pragma once

#include "dataplane/engine/proxy/route_set.h"
#include "dataplane/engine/routing/snapshot.h"

namespace sos::engine {

// `home` is a hash: of a phone's address, or in the E-CSCF role of the Call-ID.
inline size_t owner_of(uint64_t home, size_t workers) { return workers == 1 ? 0 : (home >> 32) % workers; }
// All state of a phone lives on one worker.
inline size_t owner_of(const inet::Address& phone, size_t workers) {
  return workers == 1 ? 0 : owner_of(phone.hash(), workers);
}
constexpr size_t probing_worker = 0;

// What ties a message to a phone: for a response its branch, for a request its routes.
struct Ties {
  std::optional<proxy::BranchToken> branch;
  proxy::RouteSet routes;
  bool ecscf = false;

  bool is_probe(const proxy::Incoming& response) const {
    return branch && branch->marks.own && response.envelope.cseq_method == sip::Method::options;
  }
};

// `message` has a readable envelope, and is identified if it is a request.
void read_ties(const proxy::Incoming& message, const routing::Listeners& listeners,
               const proxy::Tokens& tokens, const routing::Snapshot* snapshot, Ties& ties);

size_t owner_of(const proxy::Incoming& message, const Ties& ties, size_t workers);

}  // namespace sos::engine
