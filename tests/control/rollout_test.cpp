// The decisions of a fleet's rollout and key rotation, without etcd.
#include <gtest/gtest.h>

#include "control/fleet/canary.h"
#include "control/fleet/transitions.h"

namespace sos::fleet {
namespace {

using namespace std::chrono_literals;

// Nodes a, b and c run version 1, and version 2 is about to go to a.
View rolling_out() {
  View view;
  view.ledger.releases = {{1, {.digest = "old"}}};
  view.ledger = begin_rollout(view.ledger, {{0, {.digest = "new"}}, "a"});
  view.key_ring = {"ring", {"first"}};
  for (const std::string node : {"a", "b", "c"}) {
    view.reports[node] = {.running = "1:old", .key_ring = "ring", .has_dataplane = true, .can_route = true};
    view.live[node] = node;
  }
  return view;
}

// Takes the step that is due, and says which version each node should then run.
std::string step(View& view) {
  view.ledger = next_ledger(view, "b", 0).value_or(view.ledger);
  std::string numbers;
  for (const auto& [node, report] : view.reports)
    numbers += std::to_string(release_for(view.ledger, node)->number);
  return numbers + (view.ledger.rollout ? " under way" : "");
}

TEST(Rollout, TheOthersFollowOnlyWhenTheFirstNodeHasPassedIt) {
  View view = rolling_out();
  view.reports["a"].running = "2:new";
  EXPECT_EQ(step(view), "211 under way");
  view.reports["a"].passed = "2:new";
  EXPECT_EQ(step(view), "222 under way");
  view.reports["b"].running = "2:new";
  EXPECT_EQ(step(view), "222 under way");
  view.live.erase("c");
  EXPECT_EQ(step(view), "222");
}

TEST(Rollout, GoesBackIfAnyNodeRefusesItOrTheFirstFallsSilent) {
  View refused = rolling_out();
  refused.reports["a"].passed = "2:new";
  step(refused);
  refused.reports["c"].refused = "2:new";
  EXPECT_EQ(step(refused), "111");

  View silent = rolling_out();
  silent.reports["a"].has_dataplane = false;
  EXPECT_EQ(step(silent), "111");
  EXPECT_EQ(silent.ledger.releases.at(0).stopped, "a went first, and then stopped answering");
}

TEST(Rollout, ANodeThatCarriesNoCallsGoesFirstOnlyForWantOfAnother) {
  View view = rolling_out();
  EXPECT_EQ(choose_canary(view, "b"), "b");
  view.reports["b"].can_route = false;
  EXPECT_EQ(choose_canary(view, "b"), "a");
  view.live = {{"b", "b"}};
  EXPECT_EQ(choose_canary(view, "a"), "b");
}

TEST(Rollout, AnyNumberOfStoppedOnesLeavesTheRunningVersionInTheLedger) {
  Ledger ledger = stop_rollout(rolling_out().ledger, "no");
  for (int i = 0; i < 200; ++i) ledger = stop_rollout(begin_rollout(ledger, {}), "no");
  EXPECT_EQ(ledger.releases.size(), 51);
  EXPECT_EQ(ledger.stable()->tag(), "1:old");
}

TEST(Rotation, ANewKeySignsOnlyWhenEveryNodeAcceptsIt) {
  View view = rolling_out();
  view.key_ring = begin_rotation(view.key_ring, KeyRing::Awaited::all_nodes);
  const std::vector<std::string> accepted = view.key_ring.keys;
  EXPECT_EQ(accepted.at(0), "first");
  view.reports["a"].key_ring = view.reports["b"].key_ring = view.key_ring.id;
  view.live.erase("c");  // whose dataplane may still route
  EXPECT_FALSE(next_key_ring(view, {}));
  view.reports["c"].key_ring = view.key_ring.id;
  EXPECT_EQ(next_key_ring(view, {}).value_or(KeyRing{}).keys,
            (std::vector<std::string>{accepted.at(1), "first"}));
}

json::Value after_calls(int64_t answered, int64_t failed, const std::string& member = "up") {
  json::Value status = json::Value::object(
      {{"counters", json::Value::object({{"emergency_answered", answered}, {"emergency_failed", failed}})}});
  status.set("pools", json::Value::array())
      .push(json::Value::object({{"name", "ecscf"}}))
      .set("members", json::Value::array())
      .push(json::Value::object({{"state", member}}));
  return status;
}

TEST(Canary, ObjectsToARiseInFailuresAndToAPoolThatItNoLongerReaches) {
  Canary canary;
  canary.observe(after_calls(0, 0), Canary::TimePoint{1h});
  canary.begin(after_calls(80, 20));
  EXPECT_EQ(canary.objection(after_calls(155, 45), true), "");
  EXPECT_EQ(canary.objection(after_calls(140, 60), false), "failed 40 of 100 emergency calls with it");
  EXPECT_EQ(canary.objection(after_calls(80, 21), false), "");
  EXPECT_EQ(canary.objection(after_calls(80, 21), true), "failed 1 of 1 emergency calls with it");
  EXPECT_EQ(canary.objection(after_calls(80, 20, "down"), true), "reaches no member of pool ecscf with it");
  EXPECT_EQ(canary.objection(json::Value(), false), "lost its dataplane with it");
}

}  // namespace
}  // namespace sos::fleet
