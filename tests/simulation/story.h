// All that was seen of one call: by its caller, at the edge of each node, and by the members.
#pragma once

#include "tests/simulation/caller.h"
#include "tests/simulation/member.h"
#include "tests/simulation/passage.h"

namespace sos::simulation {

struct Story {
  Story(World& world, const Scenario& its_scenario, Node& router, size_t number)
      : scenario(its_scenario), caller(world, its_scenario, router, number) {}

  const Passage& front() const { return passages.at(host::front); }
  const Passage& passage_of(const Leg& leg) const { return passages.at(leg.node->number); }
  Manner manner(int number) const { return scenario.manners.at(number); }
  // The member, or an E-CSCF on the way to it, dies at some time.
  bool is_doomed(const Leg& leg) const { return manner(leg.member) == Manner::dying || leg.node->has_died(); }
  // The caller's first final response. For one that could not be reached, that which the router sent.
  int status() const { return caller.status != 0 ? caller.status : front().final_status; }

  template <class Predicate>
  bool any_passage(Predicate holds) const {
    return std::ranges::any_of(passages, [&](const auto& each) { return std::invoke(holds, each.second); });
  }
  template <class Predicate>
  bool any_leg(Predicate holds) const {
    return std::ranges::any_of(legs, [&](const Leg* leg) { return holds(*leg); });
  }
  bool met_full_table() const {
    return any_passage(&Passage::met_full_table) || any_passage(&Passage::is_stateless);
  }

  const Scenario& scenario;
  Caller caller;
  std::map<int, Passage> passages;  // by node
  std::vector<const Leg*> legs;
};

}  // namespace sos::simulation
