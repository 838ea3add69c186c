#include "tests/simulation/simulation.h"

#include <fmt/core.h>

#include "dataplane/engine/ecscf/referrals.h"
#include "tests/simulation/checks/checks.h"
#include "tests/simulation/pcrf.h"

namespace sos::simulation {
namespace {

int number_of(const Flow& flow) { return flow.remote.address.bytes().back(); }

// Whether the flow leads from the node toward the callers.
bool is_upstream(const Node& node, const Flow& flow) {
  return node.number == host::front ? test::listeners().side(flow) == Side::access
                                    : number_of(flow) == host::front;
}

// The host that a message names, which may be behind the IBCF that it goes to.
int addressee(const Message& message, const Flow& flow) {
  const int next = number_of(flow);
  if (next < host::first_ibcf) return next;
  if (message.code != 0) return std::stoi(std::string(field_of(message.via, "-BYE-m")));
  const test::Texts routes = message.all("Route");
  const std::string target = routes.empty() ? message.uri() : routes.back();
  return std::stoi(target.substr(target.rfind("10.60.0.") + 8));
}

// Whether the message is the call's first request, or a response to it.
bool is_of_first_request(const Message& message, const Caller& caller) {
  return message.method == caller.request.method &&
         std::stoi(std::string(message.cseq)) == caller.request.cseq;
}

class Simulation : Node::Edge {
 public:
  Simulation(uint64_t seed, std::ostream* trace)
      : dice_(seed),
        scenario_(seed, dice_),
        world_(dice_, scenario_.weather, trace),
        pcrf_(world_, scenario_.pcrf) {
    for (const auto& [number, manner] : scenario_.manners) {
      scenario_.nodes.contains(number) ? add_node(number, manner)
                                       : void(members_.try_emplace(number, world_, number, manner));
    }
    for (size_t number = 0; number < Scenario::calls; ++number)
      stories_.emplace_back(world_, scenario_, nodes_.at(host::front), number);
    for (size_t i = 0; i < scenario_.pushes; ++i)
      world_.after(dice_.up_to(Scenario::span), [this] { any_node().push(dice_.below(Scenario::versions)); });
    for (size_t i = 0; i < scenario_.restarts; ++i)
      world_.after(dice_.up_to(Scenario::span + 3s), [this] { any_node().restart(); });
  }

  std::string describe() const { return scenario_.describe(); }

  std::string run(Tally& tally) {
    run_until(Scenario::span + 15s);
    for (auto& [number, node] : nodes_) node.push(node.version, true);
    run_until(20min);
    complete_stories();
    for (const Story& story : stories_) judge(story, tally);
    // A node remembers an ended call for half an hour. One that has missed the end keeps its entry for
    // longer.
    run_until(every_call_was_seen_to_end() ? 1h : 48h);
    for (const auto& [number, node] : nodes_) {
      tally.restarts += node.outages.size();
      if (!node.has_died()) judge(node);
    }
    // A restart with fewer workers may find no room for a saved session.
    const bool may_have_lost_some = scenario_.crowded && scenario_.restarts > 0;
    if (pcrf_.open_sessions() > 0 && !may_have_lost_some && !nodes_.at(host::front).has_died())
      complain(fmt::format("{} sessions are left open at the PCRF", pcrf_.open_sessions()));
    return first_complaint_;
  }

 private:
  void add_node(int number, Manner manner) {
    Node& node =
        nodes_.try_emplace(number, world_, scenario_, number, static_cast<Edge&>(*this)).first->second;
    node.push(dice_.below(Scenario::versions));
    if (manner == Manner::dying) {
      world_.after(3s + dice_.up_to(20s), [&node] { node.die(); });
    } else if (manner != Manner::working) {
      node.die();
    }
  }

  Node& any_node() {
    return nodes_.at(dice_.chance(40) ? host::front
                                      : host::front + static_cast<int>(dice_.below(nodes_.size())));
  }

  void run_until(milliseconds end) {
    while (world_.now < end) {
      milliseconds next = world_.events.empty() ? end : std::min(end, world_.events.begin()->first);
      for (const auto& [number, node] : nodes_) next = node.next_deadline(next);
      world_.now = next;
      for (auto& [number, node] : nodes_) node.run_timers();
      while (!world_.events.empty() && world_.events.begin()->first <= world_.now)
        world_.events.extract(world_.events.begin()).mapped()();
    }
  }

  // Null until the call's first request has reached the node.
  Passage* passage_of(const Node& node, const Message& message) {
    if (!message.caller) return nullptr;
    auto& passages = stories_.at(*message.caller).passages;
    const auto found = passages.find(node.number);
    if (found == passages.end()) return nullptr;
    found->second.met_full_table |= scenario_.crowded && node.process().has_full_table();
    return &found->second;
  }

  void on_arrival(Node& node, const Message& message, const Flow& from) override {
    if (!message.caller || message.method.empty()) return;
    Story& story = stories_.at(*message.caller);
    const milliseconds now = world_.now;
    const bool is_first = is_of_first_request(message, story.caller);
    if (is_first && message.code == 0) {
      story.passages.try_emplace(node.number, Passage{.node = &node,
                                                      .began = now,
                                                      .version = node.version,
                                                      .health_has_settled = now > node.changed_at + 4s,
                                                      .waiting_since = now});
    }
    Passage* passage = passage_of(node, message);
    if (passage == nullptr) return;
    if (!is_upstream(node, from)) {
      if (is_first) passage->came_from_member(message, now);
    } else if (message.code == 0) {
      passage->came_from_caller(message, now);
    }
  }

  void on_departure(Node& node, const Packet& packet, const Flow& to, uint16_t reconnect_port) override {
    const bool upstream = is_upstream(node, to);
    Passage* passage = passage_of(node, *packet);
    if (passage != nullptr && is_of_first_request(*packet, stories_.at(*packet->caller).caller))
      upstream ? passage->went_to_caller(packet->code, world_.now)
               : passage->went_to_member(addressee(*packet, to));

    if (!upstream || node.number != host::front)
      return world_.carry(*packet, [this, &node, packet, to] { at_core(node, packet, to); });
    Caller& caller = stories_.at(packet->caller.value()).caller;
    if (!to.is_stream()) {
      world_.carry(*packet, [&caller, packet, to] { caller.on_datagram(*packet, to); });
    } else if (!caller.on_stream(packet, to, reconnect_port) && packet->code == 0) {
      world_.after(1ms, [&node, to] { report_unreachable(node, to); });
    }
  }

  void at_core(Node& sender, const Packet& packet, const Flow& flow) {
    const int next = number_of(flow);
    const Manner manner = scenario_.manners.at(next);
    if (manner == Manner::closed) {
      report_unreachable(sender, flow);
    } else if (const auto node = nodes_.find(next); node != nodes_.end()) {
      node->second.receive(*packet, node->second.flow_to(sender.number));
    } else if (manner != Manner::silent) {
      const int member = next < host::first_ibcf ? next : through_ibcf(*packet, flow);
      const bool is_dropped_by_ibcf = member != next && manner == Manner::deaf;
      if (member < host::first_ibcf ? !is_dropped_by_ibcf : packet->method == "OPTIONS")
        members_.at(member).receive(packet, sender, flow);
    }
  }

  // An IBCF keeps transactions, so all requests of one branch go where its first went (RFC 3261 17.2.3).
  int through_ibcf(const Message& message, const Flow& flow) {
    const int named = addressee(message, flow);
    return message.caller ? ibcf_branches_.try_emplace(std::string(message.via), named).first->second : named;
  }

  static void report_unreachable(Node& node, const Flow& flow) {
    node.tell([&](engine::Engine& engine, TimePoint now) { engine.on_unreachable(flow, now); });
  }

  // The LoST server has the manner of the LRF. Its answer comes on a connection, which a restart closes.
  void on_lost_question(Node& node, uint64_t transaction) override {
    if (scenario_.manners.at(host::lrf) == Manner::silent) return;
    world_.after(dice_.up_to(1200ms), [this, &node, transaction, outages = node.outages.size()] {
      if (node.outages.size() != outages) return;
      ecscf::ReferralText referrals;
      if (scenario_.manners.at(host::lrf) == Manner::working)
        ecscf::add_referral("sip:10.60.0." + std::to_string(host::last_member), referrals);
      node.tell([&](engine::Engine& engine, TimePoint now) {
        engine.on_lost_answer(transaction, referrals.view(), now);
      });
    });
  }

  void on_policy_request(Node& node, const output::PolicyRequest& request) override {
    pcrf_.on_request(node, request);
  }

  void on_down(Node& node) override {
    if (node.number != host::front) return;
    for (Story& story : stories_) story.caller.on_connections_lost();
  }

  void on_up(Node& node) override {
    const uint64_t not_resumed = node.process().count(Counter::pending_not_resumed);
    if (std::exchange(not_resumed_[node.number], not_resumed) == not_resumed) return;
    if (!node.process().has_full_table())
      return complain("a pending call was not resumed, though there was room");
    for (Story& story : stories_) {
      const auto found = story.passages.find(node.number);
      if (found == story.passages.end() || found->second.setup().to < world_.now - 32s) continue;
      found->second.met_full_table = true;
      found->second.resumed_into_full_table |= found->second.final_status == 0;
    }
  }

  void complete_stories() {
    for (const auto& [number, member] : members_) {
      for (const auto& [caller, legs] : member.legs) {
        for (const Leg& leg : legs) stories_.at(caller).legs.push_back(&leg);
      }
    }
    for (const auto& [number, node] : nodes_) {
      for (const auto& [identity, record] : node.records.all())
        stories_.at(record.caller).passages.at(number).records.push_back(record);
    }
  }

  bool every_call_was_seen_to_end() const {
    const auto is_left_open = [](const Story& story) {
      return story.caller.is_invite() && story.any_leg([&](const Leg& leg) {
        const auto dialog = story.caller.dialogs.find(leg.tag);
        return leg.last == 200 && !leg.hung_up &&
               (dialog == story.caller.dialogs.end() || !dialog->second.heard_bye);
      });
    };
    return scenario_.restarts == 0 && !scenario_.crowded && std::ranges::none_of(stories_, is_left_open);
  }

  void judge(const Story& story, Tally& tally) {
    const std::string& id = story.caller.request.call_id;
    if (story.passages.empty()) return complain(id + " never reached the router");
    ++tally[ending_of(story)];
    tally.interrupted += story.any_passage(&Passage::was_interrupted) ? 1 : 0;
    for (const Check& check : checks) {
      const Finding finding = check.run(story);
      if (finding.complaint.empty()) continue;
      if (finding.limit == Limit::none) return complain(id + " " + finding.complaint);
      world_.note(id + " " + finding.complaint + ", at a known limit");
      ++tally.excused[{finding.limit, check.name}];
    }
  }

  void judge(const Node& node) {
    const uint64_t counted = node.process().count(Counter::emergency_requests);
    const auto recorded = static_cast<uint64_t>(
        std::ranges::count_if(node.records.all(), [](const auto& each) { return !each.second.test; }));
    if (node.outages.empty() && !scenario_.crowded && counted != recorded)
      complain(fmt::format(".{} counted {} requests, and recorded {}", node.number, counted, recorded));
    if (const std::string left = node.process().leftovers(); !left.empty())
      complain(fmt::format("state is left at .{}: {}", node.number, left));
  }

  void complain(const std::string& complaint) {
    world_.note("FAULT: " + complaint);
    if (first_complaint_.empty()) first_complaint_ = complaint;
  }

  Dice dice_;
  const Scenario scenario_;
  World world_;
  Pcrf pcrf_;
  std::map<int, Node> nodes_;
  std::map<int, Member> members_;
  std::deque<Story> stories_;                 // by the caller's number
  std::map<int, uint64_t> not_resumed_;       // by node: that counter after its latest start
  std::map<std::string, int> ibcf_branches_;  // the member for each top Via
  std::string first_complaint_;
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
