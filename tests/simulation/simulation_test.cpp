// The simulator's quick set. tests/simulation/run takes any number of seeds.
#include "tests/simulation/simulation.h"

#include <gtest/gtest.h>

#include <sstream>

namespace sos::simulation {
namespace {

TEST(Simulation, EveryCallEndsInTimeReachesAWorkingMemberAndLeavesNothingBehind) {
  constexpr uint64_t seeds = 25;
  Tally tally;
  for (uint64_t seed = 1; seed <= seeds; ++seed) EXPECT_EQ(simulate(seed, tally), "");
  EXPECT_EQ(tally.calls(), seeds * Scenario::calls);
  EXPECT_GT(std::min({tally.answered, tally.redirected, tally.refused, tally.cancelled}), 0U);
}

TEST(Simulation, ASeedRepeatsMessageForMessage) {
  Tally tally;
  std::ostringstream first, second;
  simulate(1, tally, &first);
  simulate(1, tally, &second);
  EXPECT_NE(first.str().find("call-0 recorded"), std::string::npos);
  EXPECT_TRUE(first.str() == second.str());
}

}  // namespace
}  // namespace sos::simulation
