#include "tests/harness/virtual_node.h"

#include <stdexcept>
#include <utility>

namespace sos::test {
namespace {

struct Compiled {
  std::shared_ptr<const config::Routing> config;
  std::string matcher;
};

Compiled& compiled(const std::string& changes) {
  static std::map<std::string, Compiled> all;
  Compiled& found = all[changes];
  if (found.config != nullptr) return found;
  const auto config = routing::check_routing(routing_with(changes), &listeners());
  if (!config) throw std::runtime_error(config::describe(config.error(), "routing.json"));
  found.config = std::make_shared<config::Routing>(*config);
  return found;
}

}  // namespace

VirtualNode::VirtualNode(const Setup& setup, Observers observers)
    : setup_(setup), observers_(std::move(observers)), now_(setup.clock) {
  for (size_t counter = 0; counter < counter_table.size(); ++counter)
    counters_.add(static_cast<Counter>(counter), setup.first_count);
  start(setup.workers);
}

void VirtualNode::configure(const std::string& changes) {
  changes_ = changes;
  Compiled& wanted = compiled(changes);
  const routing::Snapshot* previous = snapshots_.empty() ? nullptr : snapshots_.back().get();
  const auto latest = routing::Snapshot::build(
                          {wanted.config, *setup_.listeners, setup_.workers, {}, previous, wanted.matcher})
                          .value();
  if (wanted.matcher.empty()) wanted.matcher = latest->lists().matcher().serialise();
  for (const auto& engine : engines_) engine->use(latest.get());
  // As the dataplane does, so that the sanitizers see any use of a snapshot that nothing pins.
  std::erase_if(snapshots_, [](const auto& old) { return !old->is_pinned(); });
  snapshots_.push_back(latest);
}

void VirtualNode::stop() {
  for (const auto& engine : engines_) engine->stop(now_, now_);
  kill();
}

void VirtualNode::restart() {
  kill();
  start(setup_.workers);
}

void VirtualNode::start(size_t workers) {
  setup_.workers = workers;
  snapshots_.clear();
  std::vector<Memory> earlier = std::exchange(pending_, {});
  for (size_t worker = 0; worker < setup_.workers; ++worker) {
    Memory& memory = pending_.emplace_back(engine::Engine::pending_memory_size(setup_.tables));
    engines_.push_back(std::make_unique<engine::Engine>(engine::Settings{*setup_.listeners,
                                                                         {1, 2, 3},
                                                                         setup_.tables,
                                                                         worker,
                                                                         setup_.workers,
                                                                         true,
                                                                         memory.bytes(),
                                                                         setup_.policy_control},
                                                        static_cast<output::Sink&>(*this), counters_));
  }
  if (!changes_.empty()) configure(changes_);
  std::erase_if(kept_, [&](const auto& each) { return each.second.head.expires <= now_; });
  for (auto [key, saved] : std::map(kept_)) {
    saved.head.bytes = saved.bytes;
    engines_[engine::owner_of(saved.head, setup_.workers)]->restore(saved.head, now_);
  }
  for (const auto& engine : engines_) {
    for (Memory& memory : earlier) engine->resume(memory.bytes(), now_);
  }
}

void VirtualNode::receive(std::string_view bytes, const Flow& from, size_t worker, bool overloaded) {
  hand_over(worker % setup_.workers, from, bytes, false);
  for (size_t hops = 0; !arrivals_.empty(); ++hops, arrivals_.pop_front()) {
    if (hops > 1) throw std::runtime_error("a message was handed over twice");
    const Arrival& arrival = arrivals_.front();
    const std::string_view exact(arrival.bytes.data(), arrival.bytes.size());
    engine::Engine& engine = *engines_[arrival.worker];
    engine::Decision decision;
    overloaded ? engine.receive_overloaded(exact, from, now_) : engine.receive(exact, from, now_, decision);
    if (decision.forwards()) check_triage(engine, exact, from, decision);
  }
}

void VirtualNode::for_each_engine(const std::function<void(engine::Engine&)>& act) {
  for (const auto& engine : engines_) act(*engine);
}

TimePoint VirtualNode::next_deadline() const {
  TimePoint next = never;
  for (const auto& engine : engines_) next = std::min(next, engine->next_deadline());
  return next;
}

void VirtualNode::advance_to(TimePoint end) {
  size_t turns_at_one_time = 0;
  for (TimePoint next = next_deadline(); next <= end; next = next_deadline()) {
    turns_at_one_time = next > now_ ? 0 : turns_at_one_time + 1;
    if (turns_at_one_time > 10000) throw std::runtime_error("a timer is due for ever");
    now_ = std::max(now_, next);
    for (const auto& engine : engines_) engine->on_timer(now_);
  }
  now_ = std::max(now_, end);
}

bool VirtualNode::has_full_table() const {
  const config::Tables& sizes = setup_.tables;
  return std::ranges::any_of(engines_, [&](const auto& engine) {
    return engine->transactions().size() >= sizes.transactions || engine->dialogs().size() >= sizes.dialogs ||
           engine->calls().live_count() >= sizes.dialogs ||
           engine->registrations().size() >= sizes.registrations;
  });
}

std::string VirtualNode::leftovers() const {
  std::string found;
  const auto note = [&](size_t count, const char* what) {
    if (count > 0) found += (found.empty() ? "" : ", ") + std::to_string(count) + " " + what;
  };
  for (const auto& engine : engines_) {
    note(engine->transactions().size(), "transactions");
    note(engine->transactions().memory_used(), "bytes of messages");
    note(engine->dialogs().size(), "dialogs");
    note(engine->calls().size(), "calls");
    note(engine->sessions().size(), "sessions");
    note(engine->subscriptions().size(), "subscriptions");
    note(engine->pending().size(), "pending calls");
    note(engine->registrations().size(), "registrations");
    note(engine->associations().size(), "security associations");
  }
  for (const auto& snapshot : snapshots_) note(snapshot->is_pinned() ? 1 : 0, "pinned snapshot");
  const auto is_live = [&](const auto& each) { return each.second.head.expires > now_; };
  note(static_cast<size_t>(std::count_if(kept_.begin(), kept_.end(), is_live)), "entries of the state file");
  return found;
}

void VirtualNode::send(const output::Outgoing& message) {
  observers_.sent({{std::string(message.bytes)},
                   message.flow,
                   std::chrono::duration_cast<std::chrono::milliseconds>(now_ - setup_.clock),
                   message.emergency,
                   message.reconnect_port});
}

void VirtualNode::hand_over(size_t worker, const Flow& from, std::string_view bytes, bool /*emergency*/) {
  arrivals_.push_back({worker, from, {bytes.begin(), bytes.end()}});
}

bool VirtualNode::ask_lost(const output::LostQuestion& question) {
  observers_.asked_lost(question.transaction);
  return true;
}

bool VirtualNode::ask_policy(const output::PolicyRequest& request) {
  observers_.asked_policy(request);
  return true;
}

void VirtualNode::on_policy_event(const output::PolicyEvent& event) {
  if (is_running()) engines_[owner_of(event.session.affinity, engines_.size())]->on_policy_event(event, now_);
}

void VirtualNode::save(const output::SavedState& state) {
  const std::pair key{state.kind, state.key};
  if (state.bytes.empty()) {
    kept_.erase(key);
  } else {
    kept_[key] = {state, std::string(state.bytes)};
  }
}

}  // namespace sos::test
