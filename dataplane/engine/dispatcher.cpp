#include "dataplane/engine/dispatcher.h"

#include "dataplane/engine/ecscf/ecscf.h"
#include "dataplane/engine/pcscf/steering.h"

namespace sos::engine {

size_t owner_of(const output::SavedState& state, size_t workers) {
  return workers == 1 ? 0 : sos::owner_of(pcscf::affinity_of(state).value_or(state.home), workers);
}

void Dispatcher::use(const routing::Snapshot* snapshot) {
  steering_ = std::array{&pcscf::steering(), &ecscf::steering()}[role_number(snapshot)];
  node_.snapshot = snapshot;
  for (size_t i = 0; i < node_.listeners.size(); ++i) node_.sides[i] = steering_->side_of(node_.listeners[i]);
}

void Dispatcher::read_tokens(const proxy::Incoming& message, role::OwnTokens& tokens) const {
  if (message.message.is_request()) {
    proxy::RouteSet& routes = tokens.routes;
    read_route_set(message, node_.listeners, node_.tokens, routes);
    if (routes.token && !steering_->accepts(*routes.token, node_.listeners)) {
      routes.token.reset();
      routes.forged = true;
    }
    return;
  }
  tokens.branch = node_.tokens.read_branch(message.envelope.via.branch);
  if (!tokens.branch) return;
  const Flow& back = tokens.branch->reply_to;
  // Of our own requests, only a BYE ever goes to a phone.
  const bool valid =
      tokens.branch->marks.own
          ? message.side == Side::core || message.envelope.cseq_method_text == "BYE"
          : node_.listeners.can_carry(back) && steering_->may_relay(message.side, node_.side(back));
  if (!valid) tokens.branch.reset();
}

size_t Dispatcher::owner_of(const proxy::Incoming& message, const role::OwnTokens& tokens) const {
  if (workers_ == 1 || answers_probe(message, tokens)) return probing_worker;
  const std::optional<uint64_t> affinity = steering_->affinity(message, tokens);
  return affinity ? sos::owner_of(*affinity, workers_) : node_.worker;
}

size_t Dispatcher::likely_owner_of(std::string_view bytes, const Flow& flow) const {
  const auto affinity = workers_ > 1 ? steering_->likely_affinity(bytes, node_.side(flow)) : std::nullopt;
  return affinity ? sos::owner_of(*affinity, workers_) : node_.worker;
}

size_t Dispatcher::owner_of(const sip::Message& parsed, const Flow& flow) const {
  proxy::Incoming message{parsed, {}, flow, node_.side(flow)};
  if (workers_ == 1 || (!parsed.is_request() && !parsed.is_response()) ||
      sip::read_envelope(parsed, message.envelope) != sip::EnvelopeFault::none)
    return sos::owner_of(flow.remote.address, workers_);
  identify(message, node_.tokens);
  role::OwnTokens tokens;
  read_tokens(message, tokens);
  return owner_of(message, tokens);
}

}  // namespace sos::engine
