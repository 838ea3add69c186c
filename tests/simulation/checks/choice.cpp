// A call goes only to the members of its route, and first to the best one that is healthy.
#include <fmt/core.h>

#include "tests/simulation/checks/checks.h"

namespace sos::simulation {
namespace {

// Whether the node chooses among the members of Scenario::members() itself, and reaches them directly.
bool chooses_directly(const Story& story, const Passage& passage) {
  const Layout layout = story.scenario.layout_of(passage.node->number);
  return !story.caller.is_test() &&
         (layout == Layout::pcscf || layout == Layout::chain || layout == Layout::ecscf_by_area);
}

std::vector<int> route_of(const Story& story, const Passage& passage) {
  return story.scenario.members(passage.node->number, passage.version, story.caller.from_north);
}

// Whether it has given no ordinary caller any cause for complaint. From outside, an E-CSCF with several
// faulty PSAPs behind it looks faulty itself.
bool is_blameless(const Story& story, int member) {
  const Scenario& scenario = story.scenario;
  return story.manner(member) == Manner::working &&
         (member >= host::first_member || (scenario.calm && scenario.restarts == 0 && !scenario.crowded));
}

Finding check_first_member(const Story& story, const Passage& passage) {
  const std::vector<int> route = route_of(story, passage);
  const int first = passage.first_member;
  const Manner manner = story.manner(first);
  // The second member may be drained, and then goes last.
  const auto is_better = [&](int member) { return member != route[1] && is_blameless(story, member); };
  if (passage.health_has_settled && std::ranges::any_of(route, is_better) &&
      (manner == Manner::silent || manner == Manner::closed || manner == Manner::refusing))
    return {fmt::format("went first to .{}, which had long been down", first)};

  // So neither one caller's odd requests, nor test calls, nor one PSAP behind it has marked a member down.
  const auto best = std::ranges::find_if(route, [&](int member) { return is_blameless(story, member); });
  if (Scenario::keeps_order(passage.version) && best < std::ranges::find(route, first))
    return {fmt::format("went first to .{}, though .{} was healthy", first, *best)};
  return {};
}

}  // namespace

Finding check_route(const Story& story) {
  std::set<std::pair<int, int>> asked;
  for (const Leg* leg : story.legs) {
    const Passage& passage = story.passage_of(*leg);
    if (!chooses_directly(story, passage) || passage.branches.size() > 1) continue;
    const Limit limit = limit_if(story.met_full_table(), Limit::full_table);
    const auto rang_before = [&](const Leg& other) {
      return other.member != leg->member && other.rang && *other.rang < leg->began;
    };
    // A call that a new process resumes, or that searches again after it rang, goes by the config of that
    // time.
    const bool has_new_route =
        story.scenario.pushes > 0 && (passage.was_interrupted() || story.any_leg(rang_before));
    if (!has_new_route && std::ranges::count(route_of(story, passage), leg->member) == 0)
      return {fmt::format("reached .{}, which is not on its route", leg->member), limit};
    // One that was cancelled because another rang may be asked again, if that other fails.
    const bool is_again = !asked.emplace(leg->node->number, leg->member).second;
    if (is_again && !has_new_route && !story.any_leg(rang_before))
      return {fmt::format("was offered to .{} twice", leg->member), limit};
  }
  return {};
}

Finding check_health(const Story& story) {
  if (story.scenario.weather.loss_percent > 0) return {};
  for (const auto& [number, passage] : story.passages) {
    if (!chooses_directly(story, passage) || passage.first_member == 0 || passage.was_interrupted()) continue;
    if (Finding finding = check_first_member(story, passage); !finding.complaint.empty()) return finding;
  }
  return {};
}

}  // namespace sos::simulation
