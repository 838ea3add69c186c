#include "tests/simulation/node.h"

#include <fmt/core.h>

#include <utility>

namespace sos::simulation {

Node::Node(World& world, const Scenario& scenario, int own_number, Edge& edge)
    : number(own_number),
      world_(world),
      scenario_(scenario),
      setup_(scenario.nodes.at(own_number)),
      edge_(edge),
      workers_(setup_.workers),
      process_(setup_,
               {[this](const test::Sent& sent) {
                  batch_.push_back({packet_of(sent.text), sent.flow, sent.reconnect_port});
                },
                [this](const output::Outcome& outcome) { on_record(outcome); },
                [this](uint64_t transaction) { edge_.on_lost_question(*this, transaction); },
                [this](const output::Confirmation& confirmation) { on_confirmation(confirmation); },
                [this](const output::PolicyRequest& request) { edge_.on_policy_request(*this, request); }}) {}

void Node::post(const Packet& packet, const Flow& from) {
  world_.carry(*packet, [this, packet, from] { receive(*packet, from); });
}

void Node::receive(const Message& message, const Flow& from) {
  if (!is_running()) return;
  note("from", message, from);
  edge_.on_arrival(*this, message, from);
  process_.receive(message.text, from, world_.dice.below(workers_));
  finish_event();
}

void Node::tell(const std::function<void(engine::Engine&, TimePoint)>& news) {
  process_.for_each_engine([&](engine::Engine& engine) { news(engine, process_.now()); });
  finish_event();
}

void Node::on_policy_event(const output::PolicyEvent& event) {
  process_.on_policy_event(event);
  finish_event();
}

void Node::run_timers() {
  process_.advance_to(setup_.clock + world_.now);
  finish_event();
}

milliseconds Node::next_deadline(milliseconds latest) const {
  const TimePoint deadline = std::clamp(process_.next_deadline(), process_.now(), setup_.clock + latest);
  return std::chrono::ceil<milliseconds>(deadline - setup_.clock);
}

// The real egress sends in batches, so a crash takes the last of an event's messages with it.
void Node::finish_event() {
  if (scenario_.crowded && process_.has_full_table()) full_at.insert(world_.now);
  if (batch_.empty()) return;
  const std::vector<Departure> batch = std::exchange(batch_, {});
  const bool crashes = events_until_crash_ > 0 && batch.back().packet->caller && --events_until_crash_ == 0;
  const size_t sent = crashes ? world_.dice.below(batch.size()) : batch.size();
  for (size_t i = 0; i < batch.size(); ++i) {
    note(i < sent ? "to" : "never sends to", *batch[i].packet, batch[i].to);
    if (i < sent) edge_.on_departure(*this, batch[i].packet, batch[i].to, batch[i].reconnect_port);
  }
  if (crashes) go_down(false);
}

void Node::push(size_t new_version, bool quiet) {
  note(fmt::format("gets config version {}", new_version));
  process_.configure(scenario_.config(number, new_version, quiet));
  version = new_version;
  changed_at = world_.now;
}

void Node::restart() {
  if (world_.dice.chance(60)) {
    events_until_crash_ = 1 + world_.dice.below(8);
  } else if (is_running()) {
    go_down(world_.dice.chance(50));
  }
}

void Node::die() {
  note("dies");
  dead_ = true;
  process_.kill();
}

void Node::go_down(bool cleanly) {
  note(cleanly ? "stops" : "crashes");
  events_until_crash_ = 0;
  cleanly ? process_.stop() : process_.kill();
  batch_.clear();
  const milliseconds length = 5ms + world_.dice.up_to(world_.dice.chance(70) ? 1s : 2s);
  outages.push_back({world_.now, world_.now + length});
  world_.after(length, [this] { come_up(); });
  edge_.on_down(*this);
}

void Node::come_up() {
  if (dead_) return;
  if (world_.dice.chance(25)) workers_ = 1 + world_.dice.below(3);
  note(fmt::format("starts with {} workers", workers_));
  changed_at = world_.now;
  process_.start(workers_);
  edge_.on_up(*this);
  finish_event();
}

Flow Node::flow_to(int other) const {
  const std::array<uint8_t, 4> address{10, 60, 0, static_cast<uint8_t>(other)};
  return setup_.listeners
      ->toward(Side::core, {inet::Address::from_bytes(address.data(), address.size()), 5060}, Transport::udp)
      .value();
}

milliseconds Node::downtime(const Period& period) const {
  milliseconds sum{0};
  for (const Period& outage : outages) sum += outage.overlaps(period) ? outage.to - outage.from : 0ms;
  return sum;
}

long Node::restarts(const Period& period) const {
  return std::ranges::count_if(outages, [&](const Period& outage) { return outage.overlaps(period); });
}

void Node::on_record(const output::Outcome& outcome) {
  constexpr std::array results{"answered", "redirected", "failed",   "cancelled",
                               "ignored",  "stateless",  "location", "interrupted"};
  if (world_.is_traced()) {
    note(fmt::format("{} recorded as {} with {}{}: {}", field_of(outcome.request, "\r\nCall-ID: "),
                     results.at(static_cast<size_t>(outcome.result)), outcome.status,
                     outcome.late_answer ? ", late" : "", outcome.why));
  }
  records.add(outcome);
}

void Node::on_confirmation(const output::Confirmation& confirmation) {
  const Record& record = records.add(confirmation);
  if (world_.is_traced()) note(fmt::format("call-{} confirmed: {}", record.caller, confirmation.confirmed));
}

void Node::note(const std::string& what) const { world_.note(fmt::format(".{} {}", number, what)); }

void Node::note(const char* direction, const Message& message, const Flow& flow) const {
  if (!world_.is_traced()) return;
  note(fmt::format("{} {} {}: {} ({}) {}", message.header("Call-ID"), direction, flow.to_string(),
                   message.start_line(), message.cseq, tag_in(message.to)));
}

}  // namespace sos::simulation
