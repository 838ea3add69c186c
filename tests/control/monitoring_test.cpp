#include <gtest/gtest.h>

#include <algorithm>
#include <filesystem>
#include <fstream>

#include "control/daemon/alarms.h"
#include "control/daemon/call_store.h"
#include "control/daemon/monitor.h"
#include "control/daemon/version_store.h"
#include "tests/harness/router.h"

namespace sos::test {
namespace {

using json::Value;

TEST(CallRecord, HasTheCallerAndEachAttemptWithItsTiming) {
  Router router;
  router.register_phone();
  router.receive(router.new_call(
      "tel:110", cell("2620100A10B2C301") + "Contact: <sip:a@b>;+sip.instance=\"<urn:gsma:imei:1>\"\n"));
  const Sent second = router.wait(520ms).only("INVITE").back();
  router.answer(second, 180);
  router.wait(2s);
  router.answer(second, 200);
  const Value& record = router.outcomes.at(0);
  for (const auto& [key, text] : {std::pair{"callback", "tel:+4915550100123"},
                                  {"cell", "262-01-00A1-0B2C301"},
                                  {"device", "urn:gsma:imei:1"},
                                  {"dialled", "tel:110"},
                                  {"service", "urn:service:sos.police"},
                                  {"outcome", "answered"},
                                  {"elapsed_us", "2520000"}})
    EXPECT_EQ(record[key].text(), text);
  const auto& attempts = record["attempts"].items();
  ASSERT_EQ(attempts.size(), 2);
  EXPECT_EQ(attempts[0]["result"].text(), "silent");
  EXPECT_EQ(attempts[1]["sent_us"].integer(), 500000);
  EXPECT_EQ(attempts[1]["progress_us"].integer(), 520000);
}

TEST(CallRecord, ARedirectedCallerCanBeCalledBackAndNobodyCanClaimANumber) {
  Router router(policy(R"("registered": "redirect", "unregistered": "ignore")"));
  router.receive(router.new_call("tel:112", "P-Asserted-Identity: <tel:+15550100>\n"));
  const Request repeated = router.new_call();
  for (int copy = 0; copy < 3; ++copy) EXPECT_EQ(router.receive(repeated).summary(), "");
  router.register_phone();
  router.receive(router.new_call());
  EXPECT_TRUE(router.outcomes.at(0)["callback"].is_null());
  EXPECT_EQ(router.outcomes.at(2)["callback"].text(), "tel:+4915550100123");
  EXPECT_EQ(router.count(Counter::emergency_unrouted), 0);
}

TEST(Alarms, TheShareOfCallsInNoAreaIsHeldAgainstWhatIsUsual) {
  const auto is_raised = [](int usual, int recent, int areas = 2) {
    control::Alarms alarms;
    const auto update = [&](int nowhere, int all) {
      const Value counters =
          Value::object({{"located_nowhere", nowhere}, {"located_by_cell", all - nowhere}});
      return alarms.update(
          Value::object({{"ready", true}, {"uptime_s", 900}, {"areas", areas}, {"counters", counters}}), {},
          {});
    };
    update(usual, 100);
    return update(usual + recent, 200).dump().find("many_calls_unlocated") != std::string::npos;
  };
  EXPECT_TRUE(is_raised(5, 40));
  EXPECT_FALSE(is_raised(5, 20) || is_raised(40, 50) || is_raised(5, 40, 0));
}

TEST(VersionStore, APartGoesWithTheLastVersionThatHasIt) {
  const std::string folder = testing::TempDir() + "parts-" + std::to_string(getpid());
  std::filesystem::create_directory(folder);
  control::VersionStore store(folder + "/control.db", 250000);
  const auto text = [](char name) { return R"({"areas": [")" + std::string(100000, name) + R"("]})"; };
  for (const char name : std::string("abbcddd"))
    ASSERT_TRUE(store.add(config::RoutingFile::of(text(name)), "root", "apply"));
  EXPECT_FALSE(store.at_most(3));
  EXPECT_TRUE(store.at_most(4).value_or(control::Version{}).file.whole() == text('c'));
  EXPECT_EQ(system::PartFolder(folder + "/control.db-parts").bytes(), 2 * 100004);
  std::filesystem::remove_all(folder);
}

TEST(VersionStore, OldVersionsGiveUpTheirFilesButNotTheirLinesInTheHistory) {
  const std::string folder = testing::TempDir() + "versions-" + std::to_string(getpid());
  std::filesystem::create_directory(folder);
  control::VersionStore store(folder + "/control.db", 550000);
  for (char name = 'a'; name <= 'h'; ++name)
    ASSERT_TRUE(store.add({std::string(100000, name)}, "root", "apply"));
  EXPECT_FALSE(store.at_most(3));
  EXPECT_EQ(store.at_most(4).value_or(control::Version{}).file.outline, std::string(100000, 'd'));
  ASSERT_TRUE(store.add({std::string(900000, 'i')}, "root", "apply"));
  EXPECT_FALSE(store.at_most(6));
  EXPECT_TRUE(store.at_most(7));
  EXPECT_EQ(store.history(100).items().size(), 9U);
  std::filesystem::remove_all(folder);
}

TEST(CallStore, KeepsEachRecordOnceForAsLongAsItShouldAndSetsADamagedFileAside) {
  const std::string folder = testing::TempDir() + "calls-" + std::to_string(getpid());
  std::filesystem::create_directory(folder);
  std::ofstream(folder + "/calls.db") << std::string(200, 'x');
  {
    constexpr int64_t day = 86400000000;
    control::CallStore store(folder + "/calls.db");
    Value records = Value::array();
    for (int n = 1; n <= 10; ++n)
      records.push(Value::object({{"id", n},
                                  {"started_us", n * day},
                                  {"call_id", "' OR 1"},
                                  {"outcome", n % 2 == 0 ? "answered" : "failed"}}));
    ASSERT_TRUE(store.add(records) && store.add(records));
    EXPECT_EQ(store.find(Value::object({{"failed", true}, {"call_id", "' OR 1"}}))["total"].integer(), 5);
    store.forget_old({.keep_days = 5}, 10 * day);
    EXPECT_EQ(store.count_between(0, 10 * day), 6);
    store.forget_old({.max_count = 2}, 10 * day);
    EXPECT_EQ(store.count_between(0, 10 * day), 2);
  }
  std::filesystem::remove_all(folder);
}

TEST(CallStore, ARecordHasItsLatestSessionWhicheverComesFirst) {
  const std::string folder = testing::TempDir() + "sessions-" + std::to_string(getpid());
  std::filesystem::create_directory(folder);
  {
    control::CallStore store(folder + "/calls.db");
    const auto one = [](const Value& item) {
      Value list = Value::array();
      list.push(item);
      return list;
    };
    const auto session = [&](const char* state) {
      return one(Value::object(
          {{"id", "a"}, {"json", Value::object({{"session", state}, {"number", "+4930"}}).dump()}}));
    };
    const std::string caller = R"(, "policy_control": )";
    const Value record = one(Value::object({{"id", "a"}, {"caller", caller}, {"outcome", "answered"}}));
    const auto stored = [&] { return store.find(Value::object({{"limit", 1}}))["calls"].items().at(0); };
    ASSERT_TRUE(store.add_sessions(session("open")) && store.add(record));
    EXPECT_EQ(stored()["policy_control"]["session"].text(), "open");
    ASSERT_TRUE(store.add(record, one(Value::object({{"id", "a"}, {"confirmed", false}}))));
    ASSERT_TRUE(store.add_sessions(session("closed")) && store.add(record));
    EXPECT_EQ(stored()["policy_control"]["session"].text() + " " + stored()["callback"].text(),
              "closed tel:+4930");
    EXPECT_EQ(stored()["caller"].text() + stored()["confirmed"].text(), caller + "false");
  }
  std::filesystem::remove_all(folder);
}

TEST(Alarms, EachComesWithItsFaultAndEndsFiveMinutesLater) {
  control::Alarms alarms;
  const auto raised = [&](int second, const std::string& counters,
                          const std::string& member = R"("state": "up")",
                          control::Alarms::Volume volume = {}) {
    const Value status =
        json::parse(R"({"ready": true, "uptime_s": )" + std::to_string(second % 1000) + R"(, "counters": {)" +
                    counters + R"(}, "pools": [{"name": "p", "members": [{)" + member + "}]}]}")
            .value();
    const Value found = alarms.update(status, volume, TimePoint(second * 1s));
    std::string names;
    for (const Value& alarm : found.items()) {
      names += alarm["name"].text();
      EXPECT_EQ(std::ranges::count(control::Alarms::names, alarm["name"].text()), 1) << "it has no metric";
    }
    return names;
  };
  EXPECT_EQ(raised(400, R"("emergency_unrouted": 7)"), "");  // from before anyone looked
  EXPECT_EQ(raised(401, R"("emergency_unrouted": 8)"), "emergency_failures");
  EXPECT_EQ(raised(700, R"("emergency_unrouted": 8)"), "emergency_failures");
  EXPECT_EQ(raised(702, R"("emergency_unrouted": 8)", R"("state": "down")"), "pool_exhausted");
  EXPECT_EQ(raised(1001, R"("emergency_unrouted": 8)"), "emergency_failures");  // after a restart
  EXPECT_EQ(raised(1400, "", R"("state": "up", "calls_missed": 3, "calls_taken": 3)", {0, 9}), "");
  EXPECT_EQ(raised(1401, "", R"("state": "up", "calls_missed": 4, "calls_taken": 3)", {1, 99}),
            "member_failing_calls");
  EXPECT_EQ(raised(1750, R"("lookups_failed": 3, "lookups_answered": 3)"), "");
  EXPECT_EQ(raised(1751, R"("lookups_failed": 4, "lookups_answered": 3)"), "lookups_failing");
  EXPECT_EQ(raised(1752, R"("lookups_failed": 4, "lookups_answered": 9)"), "");
  EXPECT_EQ(raised(1800, R"("dropped_overload_new": 1)", R"("state": "up")", {0, 10}),
            "unusual_silenceshedding");
  EXPECT_EQ(raised(2200, R"("emergency_unconfirmed": 1)"), "emergency_failures");
  EXPECT_EQ(raised(2600, R"("emergency_stateless": 1, "records_damaged": 1)"),
            "calls_without_staterecords_lost");
  EXPECT_EQ(raised(2950, "", R"("state": "up", "calls_missed": 9, "callers_missed": 2)"), "");
  EXPECT_EQ(raised(2951, "", R"("state": "up", "calls_missed": 10, "callers_missed": 3)"),
            "member_failing_calls");
  EXPECT_EQ(raised(3300, R"("pending_not_resumed": 1)"), "pending_calls_lost");
  EXPECT_EQ(raised(3700, R"("emergency_rang_in_vain": 1)"), "calls_not_picked_up");
  EXPECT_EQ(raised(4100, R"("policy_requests_rejected": 3, "policy_sessions_opened": 3)"), "");
  EXPECT_EQ(raised(4101, R"("policy_requests_rejected": 4, "policy_sessions_opened": 3)"),
            "policy_control_failing");
}

TEST(Monitor, PausesLongestOnlyWhereTheBufferLasts) {
  using namespace std::chrono_literals;
  EXPECT_EQ(control::pause_after_fetching(1000, {}), 100ms);
  EXPECT_EQ(control::pause_after_fetching(200000, {}), 500ms);
  EXPECT_EQ(control::pause_after_fetching(200000, {.buffer_mb = 1}), 250ms);
  EXPECT_EQ(control::pause_after_fetching(2000000, {}), 250ms);
}

}  // namespace
}  // namespace sos::test
