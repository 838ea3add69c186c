// The simulator's quick set. tests/simulation/run takes any number of seeds.
#include "tests/simulation/simulation.h"

#include <gtest/gtest.h>

#include <sstream>

#include "tests/simulation/scenario.h"

namespace sos::simulation {
namespace {

TEST(Simulation, EveryCallEndsInTimeReachesAWorkingMemberAndLeavesNothingBehind) {
  constexpr uint64_t seeds = 25;  // the layouts take turns, so each gets four of these
  Tally tally;
  for (uint64_t seed = 1; seed <= seeds; ++seed) EXPECT_EQ(simulate(seed, tally), "");
  EXPECT_EQ(tally.calls(), seeds * Scenario::calls);
  for (const Ending ending : {Ending::answered, Ending::redirected, Ending::refused, Ending::cancelled})
    EXPECT_GT(tally[ending], 0U);
  EXPECT_GT(tally.interrupted, 0U);
}

TEST(Simulation, ASeedRepeatsMessageForMessage) {
  Tally tally;
  std::ostringstream first, second;
  simulate(2, tally, &first);
  simulate(2, tally, &second);
  EXPECT_NE(first.str().find("call-0 recorded"), std::string::npos);
  EXPECT_TRUE(first.str() == second.str());
}

}  // namespace
}  // namespace sos::simulation
