#include "tests/simulation/pcrf.h"

namespace sos::simulation {

using output::PolicyStep;

PolicyStep Pcrf::carry_out(const output::PolicyRequest& request) {
  const uint64_t number = request.session.number;
  if (request.kind == output::PolicyRequest::Kind::open) sessions_.insert(number);
  if (!sessions_.contains(number)) return PolicyStep::gone;
  if (request.kind == output::PolicyRequest::Kind::close) sessions_.erase(number);
  return PolicyStep::accepted;
}

void Pcrf::on_request(Node& node, const output::PolicyRequest& request) {
  Dice& dice = world_.dice;
  output::PolicyEvent event{
      .step = PolicyStep::unreachable, .serial = request.serial, .session = request.session};
  const bool stumbles = manner_ == PcrfManner::fitful && dice.chance(30);
  if (manner_ == PcrfManner::dead || (stumbles && dice.chance(50))) return tell(node, 1ms, event);

  const PolicyStep step = carry_out(request);
  const milliseconds delay = 1ms + dice.up_to(manner_ == PcrfManner::slow ? 5s : 100ms);
  event.step = PolicyStep::unanswered;
  if (stumbles || delay > 3s) tell(node, 3s, event);
  if (stumbles) return;
  event.step = step;
  if (request.kind == output::PolicyRequest::Kind::open) event.handle = "pcrf.example.net";
  if (request.wants_identities) event.identity.imsi = "262011234567890";
  event.promises_cell = dice.chance(50);
  tell(node, delay, event);
  if (dice.chance(10)) tell(node, delay + 1ms, event);
  if (dice.chance(50))
    tell(node, delay + dice.up_to(200ms), {.step = PolicyStep::allocated, .session = request.session});
}

// It comes on a connection, which a restart closes.
void Pcrf::tell(Node& node, milliseconds delay, const output::PolicyEvent& event) {
  world_.after(delay, [&node, event, outages = node.outages.size()] {
    if (node.outages.size() == outages) node.on_policy_event(event);
  });
}

}  // namespace sos::simulation
