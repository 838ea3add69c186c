// A call that searches again after the config has changed.
#include <gtest/gtest.h>

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test::push {
namespace {

TEST(Race, AfterAPushACallKeepsToItsOwnServiceAndStartsNoLookup) {
  const auto with = [](const std::string& routes) {
    return as_ecscf(R"({"pools": {
        "local": {"kind": "psap", "members": [{"uri": "sip:10.60.0.31"}, {"uri": "sip:10.60.0.32", "priority": 2}]},
        "other": {"kind": "psap", "members": [{"uri": "sip:10.60.0.33"}]},
        "asked": {"kind": "lrf", "members": [{"uri": "sip:10.60.0.34"}]}}, "routes": [)" +
                    routes + "]}");
  };
  for (
      const char* pushed :
      {R"({"service": "urn:service:sos", "pool": "other"}, {"service": "urn:service:sos.fire", "pool": "local"})",
       R"({"service": "urn:service:sos", "pool": "asked", "fallback_pool": "other"})"}) {
    for (const char* uri : {"urn:service:sos.fire", "tel:112"}) {
      Router router(with(R"({"service": "urn:service:sos", "pool": "local"})"));
      const Sent sent = router.receive(Request{.uri = uri}).at(0);
      router.answer(sent, 180);
      router.configure(with(pushed));
      EXPECT_EQ(router.answer(sent, 503).summary(), "ACK>31 INVITE>32") << pushed;
    }
  }
}

TEST(Race, ACallThatFailsAfterAPushGoesToTheNewConfigsMembers) {
  const auto with_backup = [](const std::string& host) {
    return R"({"pools": {"ecscf": {"members": [{"uri": "sip:10.60.0.11"}, {"uri": "sip:)" + host +
           R"(", "priority": 2}]}}})";
  };
  Router router(with_backup("10.60.0.12"), {64, 4, 64}, 2);
  const Sent first = router.receive(Request{}).at(0);
  router.answer(first, 180);
  router.configure(with_backup("10.60.0.13"));
  const Output second = router.answer(first, 480);
  ASSERT_EQ(second.summary(), "ACK>11 INVITE>13");
  router.answer(second[1], 180);
  router.configure(with_backup("10.60.0.14"));
  const Output third = router.answer(second[1], 480);
  ASSERT_EQ(third.summary(), "ACK>13 INVITE>14");

  router.configure("{}");
  EXPECT_EQ(router.answer(second[1], 480).at(0).all("Route"), second[1].all("Route"));
  router.answer(third[1], 200);
  EXPECT_EQ(router.outcomes.at(0)["attempts"].items().at(1)["member"].text(), "sip:10.60.0.13");
}

TEST(Race, AMemberThatPushesHaveRemovedAndAddedAgainStillCountsAsTried) {
  Router router;
  const Sent first = router.receive(Request{}).at(0);
  router.answer(first, 180);
  router.configure(R"({"pools": {"ecscf": {"members": [{"uri": "sip:10.60.0.14"}]}}})");
  router.configure("{}");
  EXPECT_EQ(router.answer(first, 480).summary(), "ACK>11 INVITE>12");
}

TEST(Race, ASnapshotThatACallHasMovedFromOrToIsLetGoWhenTheCallEnds) {
  Router router;
  const routing::Snapshot& before = router.snapshot();
  const Sent first = router.receive(Request{}).at(0);
  router.answer(first, 180);
  router.configure("{}");
  router.answer(router.answer(first, 480).at(1), 200);
  EXPECT_TRUE(before.is_pinned());
  router.wait(70s);
  EXPECT_FALSE(before.is_pinned() || router.snapshot().is_pinned());
}

}  // namespace
}  // namespace sos::test::push
