#include "dataplane/engine/dispatcher.h"

namespace sos::engine {

void read_ties(const proxy::Incoming& message, const routing::Listeners& listeners,
               const proxy::Tokens& tokens, const routing::Snapshot* snapshot, Ties& ties) {
  ties.ecscf = snapshot != nullptr && snapshot->is_ecscf();
  if (message.message.is_request()) {
    return read_route_set(message, listeners, tokens, ties.ecscf, ties.routes);
  }
  ties.branch = tokens.read_branch(message.envelope.via.branch);
  if (!ties.branch) return;
  // A phone sees the Vias of whoever called it, and must not be able to answer in the core's name.
  const Flow& back = ties.branch->reply_to;
  const bool crosses = listeners.can_carry(back) && (ties.ecscf || listeners.side(back) != message.side);
  if (ties.branch->marks.own ? message.side != Side::core : !crosses) ties.branch.reset();
}

size_t owner_of(const proxy::Incoming& message, const Ties& ties, size_t workers) {
  if (workers == 1 || ties.is_probe(message)) return probing_worker;
  if (ties.ecscf) return owner_of(proxy::Tokens::call_of(message.envelope.call_id), workers);
  if (message.side == Side::core && ties.branch)
    return owner_of(ties.branch->reply_to.remote.address, workers);
  if (message.side == Side::core && ties.routes.token)
    return owner_of(ties.routes.token->phone.remote.address, workers);
  return owner_of(message.flow.remote.address, workers);
}

}  // namespace sos::engine
