// Member selection, the health word and the matcher, on their own.
#include <thread>

#include "dataplane/engine/failover/selection.h"
#include "tests/harness/router.h"
#include "tests/harness/testing.h"

namespace sos::test {
namespace {

using failover::select;
using routing::Health;
using routing::Member;

constexpr TimePoint moment{100h};

struct TestPool {
  struct Wish {
    uint32_t priority = 1;
    uint32_t weight = 1;
    bool drained = false;
    bool down = false;
  };

  explicit TestPool(const std::vector<Wish>& wishes) : pool{&settings, {}, false} {
    settings.members.reserve(wishes.size());
    for (const Wish& wish : wishes) {
      settings.members.push_back({.drained = wish.drained});
      pool.members.push_back({.config = &settings.members.back(),
                              .pool = &pool,
                              .id = inet::mix(pool.members.size() + 1),
                              .priority = wish.priority,
                              .weight = static_cast<double>(wish.weight),
                              .state = std::make_shared<routing::MemberState>()});
      for (int miss = 0; wish.down && miss < 3; ++miss)
        pool.members.back().state->report(&Health::probe_missed, moment);
    }
  }
  size_t index_of(const Member* member) const { return static_cast<size_t>(member - pool.members.data()); }

  config::Pool settings;
  routing::Pool pool;
};

std::vector<TestPool::Wish> any_wishes() {
  std::vector<TestPool::Wish> wishes(*rc::gen::resize(100, rc::gen::inRange<size_t>(1, 9)));
  for (TestPool::Wish& wish : wishes) {
    wish = {*rc::gen::element(1U, 2U, 3U), *rc::gen::element(1U, 5U, 100U),
            *rc::gen::element(false, false, true), *rc::gen::element(false, false, true)};
  }
  return wishes;
}

TEST(Selection, TriesEveryMemberOnceAndNeverAWorseOneFirst) {
  EXPECT_PROPERTY([](uint64_t hash) {
    const auto wishes = any_wishes();
    const TestPool test(wishes);
    std::set<const Member*> tried;
    std::tuple<bool, bool, uint32_t> previous{};
    while (const Member* member = select(test.pool, nullptr, {hash, moment},
                                         [&](const Member& m) { return tried.contains(&m); })) {
      const TestPool::Wish& wish = wishes[test.index_of(member)];
      const std::tuple standing(wish.drained, wish.down && !wish.drained, wish.drained ? 0 : wish.priority);
      RC_ASSERT(standing >= previous);
      previous = standing;
      tried.insert(member);
    }
    RC_ASSERT(tried.size() == wishes.size());
  });
}

TEST(Selection, LosingOneMemberMovesOnlyItsOwnCalls) {
  EXPECT_PROPERTY([](uint64_t hash) {
    auto wishes = any_wishes();
    const TestPool before(wishes);
    const size_t chosen = before.index_of(select(before.pool, {hash, moment}));
    for (size_t i = 0; i < wishes.size(); ++i)
      wishes[i].down = wishes[i].down || (i != chosen && *rc::gen::arbitrary<bool>());
    const TestPool after(wishes);
    RC_ASSERT(after.index_of(select(after.pool, {hash, moment})) == chosen);
  });
}

TEST(Selection, SharesCallsByWeight) {
  const TestPool test({{.weight = 1}, {.weight = 3}, {.weight = 6}});
  std::array<int, 3> calls{};
  for (uint64_t call = 0; call < 100000; ++call)
    ++calls.at(test.index_of(select(test.pool, {inet::mix(call), moment})));
  EXPECT_NEAR(calls[0], 10000, 600);
  EXPECT_NEAR(calls[1], 30000, 600);
}

TEST(MemberState, ARateAllowsOneSecondsCallsAtOnceAndThenRefills) {
  routing::MemberState state;
  for (int call = 0; call < 10; ++call) {
    EXPECT_TRUE(state.under_rate(moment, 10));
    state.count_call(moment, 10);
  }
  EXPECT_FALSE(state.under_rate(moment + 99ms, 10));
  EXPECT_TRUE(state.under_rate(moment + 100ms, 10));
}

TEST(MemberState, ItsTimesWorkAcrossTheirWrap) {
  const TimePoint wrap{64ms * (int64_t{1} << 32)};
  Health health;
  health.probe_answered(wrap - 1s);
  for (int miss = 0; miss < 3; ++miss) health.call_missed(wrap - 1s);
  EXPECT_LT(health.age(wrap + 1s), 40);
  EXPECT_FALSE(health.trial_due(wrap + 3s, 5s));
  EXPECT_TRUE(health.trial_due(wrap + 5s, 5s));
}

TEST(MemberState, NoReportFromAnotherThreadIsLost) {
  for (int round = 0; round < 200; ++round) {
    routing::MemberState state;
    std::thread other([&] { state.report(&Health::call_missed, moment); });
    state.report(&Health::probe_missed, moment);
    state.report(&Health::call_missed, moment);
    other.join();
    EXPECT_EQ(state.health().down, 1);
  }
}

TEST(Matcher, ItsCacheIsUsedOnlyIfItFitsAndIsWhole) {
  const auto build = [](const Texts& expressions, const std::string& cached) {
    return routing::Matcher::build(expressions, 1, cached).value();
  };
  const std::string cache = build({"112", "9[0-9]"}, "")->serialise();
  std::string damaged = cache;
  damaged[damaged.size() - 200] ^= 1;
  EXPECT_FALSE(build({"112", "8[0-9]"}, cache)->came_from_cache());
  EXPECT_FALSE(build({"112", "9[0-9]"}, damaged)->came_from_cache());
  EXPECT_FALSE(build({"112", "9[0-9]"}, cache.substr(0, cache.size() - 9))->came_from_cache());
  const auto restored = build({"112", "9[0-9]"}, cache);
  EXPECT_TRUE(restored->came_from_cache());
  std::vector<unsigned> found;
  for (const char* subject : {"97", "112\n", "1112"})
    restored->scan(subject, 0, [&](unsigned id) { found.push_back(id); });
  EXPECT_EQ(found, std::vector<unsigned>{1});
}

}  // namespace
}  // namespace sos::test
