#include "tests/simulation/simulation.h"

#include <fmt/core.h>

#include "dataplane/engine/ecscf/referrals.h"

namespace sos::simulation {
namespace {

using test::SipText;

int number_of(const Flow& flow) { return flow.remote.address.bytes().back(); }
bool is_core(const Flow& flow) { return test::listeners().side(flow) == Side::core; }

// The member that a request is for, which may be behind the IBCF that it goes to.
int addressee(const Sent& request) {
  const int next = number_of(request.flow);
  if (next < host::first_ibcf) return next;
  const test::Texts routes = request.all("Route");
  const std::string target = routes.empty() ? request.uri() : routes.back();
  return std::stoi(target.substr(target.rfind("10.60.0.") + 8));
}

class Simulation {
 public:
  Simulation(uint64_t seed, std::ostream* trace)
      : dice_(seed),
        scenario_(dice_),
        trace_(trace),
        world_(dice_, scenario_.weather,
               [this](const std::string& text, const Flow& from) { to_router({text}, from); }),
        node_(scenario_.node, {[this](const Sent& sent) { from_router(sent); },
                               [this](const output::Outcome& outcome) { on_record(outcome); },
                               [this](uint64_t transaction) { on_lost_question(transaction); }}) {
    push(dice_.below(Scenario::versions));
    for (const auto& [number, manner] : scenario_.manners)
      members_.try_emplace(number, world_, number, manner);
    for (size_t number = 0; number < Scenario::calls; ++number)
      calls_.try_emplace("call-" + std::to_string(number), world_, scenario_, number);
    for (size_t i = 0; i < scenario_.pushes; ++i)
      world_.after(dice_.up_to(Scenario::span), [this] { push(dice_.below(Scenario::versions)); });
    for (size_t i = 0; i < scenario_.restarts; ++i)
      world_.after(dice_.up_to(Scenario::span), [this] { crash(); });
  }

  std::string describe() const { return scenario_.describe(); }

  std::string run(Tally& tally) {
    run_until(Scenario::span + 15s);
    push(version_, true);
    run_until(20min);
    for (const auto& [number, member] : members_) {
      for (const auto& [via, leg] : member.legs)
        calls_.at(leg.request.header("Call-ID")).story.legs.emplace_back(number, &leg);
    }
    for (const auto& [id, call] : calls_) {
      if (const std::string fault = call.story.judge(scenario_, call.caller, tally); !fault.empty())
        return id + " " + fault;
    }
    if (scenario_.restarts == 0 && node_.count(Counter::emergency_requests) != records_)
      return fmt::format("{} requests were counted, and {} recorded",
                         node_.count(Counter::emergency_requests), records_);
    // An E-CSCF that has missed the end of a call keeps its dialog until that expires.
    const bool one_dies =
        std::ranges::any_of(scenario_.manners, [](const auto& each) { return each.second == Manner::dying; });
    if (scenario_.is_ecscf() && (scenario_.restarts > 0 || scenario_.crowded || one_dies)) run_until(48h);
    return node_.leftovers().empty() ? "" : "state is left: " + node_.leftovers();
  }

 private:
  struct Call {
    Call(World& world, const Scenario& scenario, size_t number) : caller(world, scenario, number) {}
    Caller caller;
    Story story;
  };

  void run_until(milliseconds end) {
    while (world_.now < end) {
      const TimePoint deadline = std::clamp(node_.next_deadline(), node_.now(), scenario_.node.clock + end);
      world_.now = std::chrono::ceil<milliseconds>(deadline - scenario_.node.clock);
      if (!world_.events.empty()) world_.now = std::min(world_.now, world_.events.begin()->first);
      node_.advance_to(scenario_.node.clock + world_.now);
      while (!world_.events.empty() && world_.events.begin()->first <= world_.now)
        world_.events.extract(world_.events.begin()).mapped()();
    }
  }

  void note(const std::string& what) {
    if (trace_ != nullptr) *trace_ << fmt::format("{:7} {}\n", world_.now.count(), what);
  }
  void note(const char* direction, const SipText& message, const Flow& flow) {
    if (trace_ == nullptr) return;
    note(fmt::format("{} {} {}: {} ({})", message.header("Call-ID"), direction,
                     flow.remote.address.to_string(), message.start_line(), method_of(message)));
  }

  void push(size_t version, bool quiet = false) {
    note(fmt::format("config version {}", version));
    node_.configure(scenario_.config(version, quiet));
    version_ = version;
    changed_at_ = world_.now;
  }

  // The new process is there at once, but what comes in its first moments is lost.
  void crash() {
    note("restart");
    node_.restart();
    changed_at_ = world_.now;
    deaf_until_ = world_.now + dice_.up_to(1s);
    for (auto& [id, call] : calls_) call.story.restarted();
  }

  // Null for probes and registrations.
  Call* call_of(const SipText& message) {
    const auto found = calls_.find(message.header("Call-ID"));
    return found != calls_.end() ? &found->second : nullptr;
  }

  void to_router(const SipText& message, const Flow& from) {
    if (world_.now < deaf_until_) return;
    note("from", message, from);
    if (Call* call = call_of(message)) {
      const std::string method = method_of(message);
      Story& story = call->story;
      if (!story.has_begun()) {
        story.route = scenario_.members(version_, call->caller.from_north);
        story.health_has_settled = world_.now > changed_at_ + 4s;
      }
      if (!is_core(from) && (method == call->caller.request.method || method == "CANCEL"))
        story.came_from_caller(method, world_.now);
      if (is_core(from) && method == call->caller.request.method) story.came_from_member(message, world_.now);
    }
    node_.receive(message.text, from, dice_.below(scenario_.node.workers));
  }

  void from_router(const Sent& sent) {
    note("to", sent, sent.flow);
    Call* call = call_of(sent);
    const bool is_first_request = call != nullptr && method_of(sent) == call->caller.request.method;
    if (is_core(sent.flow)) {
      if (is_first_request) call->story.went_to_member(addressee(sent));
      world_.carry(sent.text, sent.flow, [this, sent] { at_core(sent); });
    } else if (call != nullptr) {
      if (is_first_request) call->story.went_to_caller(sent.status(), world_.now);
      if (sent.flow == call->caller.flow)
        world_.carry(sent.text, sent.flow, [call, sent] { call->caller.receive(sent); });
    }
  }

  void at_core(const Sent& request) {
    const Manner next = scenario_.manners.at(number_of(request.flow));
    if (next == Manner::closed) {
      note("ICMP from " + request.flow.remote.address.to_string());
      node_.for_each_engine(
          [&](engine::Engine& engine) { engine.on_unreachable(request.flow, node_.now()); });
    } else if (next != Manner::silent) {
      members_.at(addressee(request)).receive(request);
    }
  }

  void on_record(const output::Outcome& outcome) {
    ++records_;
    const SipText request{std::string(outcome.request)};
    note(fmt::format("{} recorded with {}: {}", request.header("Call-ID"), outcome.status, outcome.why));
    calls_.at(request.header("Call-ID")).story.recorded(outcome);
  }

  // The LoST server has the manner of the LRF.
  void on_lost_question(uint64_t transaction) {
    if (scenario_.manners.at(host::lrf) == Manner::silent) return;
    world_.after(dice_.up_to(1200ms), [this, transaction] {
      ecscf::ReferralText referrals;
      if (scenario_.manners.at(host::lrf) == Manner::working)
        ecscf::add_referral("sip:10.60.0." + std::to_string(host::last_member), referrals);
      node_.for_each_engine(
          [&](engine::Engine& engine) { engine.on_lost_answer(transaction, referrals.view(), node_.now()); });
    });
  }

  Dice dice_;
  const Scenario scenario_;
  std::ostream* trace_;
  World world_;
  test::VirtualNode node_;
  std::map<int, Member> members_;
  std::map<std::string, Call> calls_;
  size_t version_ = 0;
  uint64_t records_ = 0;
  milliseconds changed_at_{0}, deaf_until_{0};
};

}  // namespace

std::string simulate(uint64_t seed, Tally& tally, std::ostream* trace) {
  Simulation simulation(seed, trace);
  std::string fault;
  try {
    fault = simulation.run(tally);
  } catch (const std::exception& error) {
    fault = error.what();
  }
  return fault.empty() ? "" : fmt::format("seed {}: {} [{}]", seed, fault, simulation.describe());
}

}  // namespace sos::simulation
