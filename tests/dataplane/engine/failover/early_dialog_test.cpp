// What the messages of an early dialog mean for the race.
#include <gtest/gtest.h>

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test::early_dialog {
namespace {

TEST(Race, AMemberThatIgnoresProbesKeepsACallInWhoseEarlyDialogItTakesPart) {
  const std::string probed_psap =
      R"({"areas": null, "routes": [{"service": "urn:service:sos", "pool": "probed"}],
      "pools": {"probed": {"kind": "psap", "probe_interval_ms": 1000, "members": [{"uri": "sip:10.60.0.11"}]}}})";
  for (const bool is_ecscf : {false, true}) {
    for (const bool member_asks : {false, true}) {
      for (const Duration interval : {3s, 7s}) {
        Router router(is_ecscf ? as_ecscf(probed_psap) : "{}", {64, 4, 64}, 2);
        router.wait(2s);
        const Request invite{.uri = "urn:service:sos"};
        const Sent sent = router.receive(invite).at(0);
        Request update = in_dialog(invite, router.answer(sent, 183).at(0), "UPDATE");
        if (member_asks) update = toward_phone(sent, "UPDATE");
        router.probe_answers["10.60.0.11"] = 0;
        for (int round = 0; round < 8; ++round, ++update.cseq) {
          router.answer(router.receive(update, member_asks ? sent.flow : flow("10.45.0.7")).at(0), 200);
          router.wait(interval);
        }
        EXPECT_TRUE(router.is_down("10.60.0.11"));
        EXPECT_TRUE(router.outcomes.empty());
        EXPECT_EQ(router.answer(sent, 200).only("200").size(), 1);
      }
    }
  }
}

TEST(Race, APsapThatBypassesADeadMemberDoesNotKeepTheCallThere) {
  Router router;
  router.wait(2s);
  const Sent sent = router.receive(Request{}).at(0);
  router.answer(sent, 183);
  router.probe_answers["10.60.0.11"] = 0;
  router.wait(5s);
  router.receive(toward_phone(sent, "UPDATE"), flow("10.60.0.99"));
  EXPECT_EQ(router.wait(4s).only("INVITE").at(0).flow, flow("10.60.0.12"));
}

TEST(Race, ACallerWhoHangsUpWithByeWhileItRingsHasCancelled) {
  for (const auto& [is_ecscf, uri] :
       {std::pair{false, "tel:112"}, {false, "urn:service:sos"}, {true, "urn:service:sos"}}) {
    const Request invite{.uri = uri};
    for (const bool restarts : {false, true}) {
      for (const int status : {487, 480}) {
        Router router(is_ecscf ? as_ecscf() : "{}", {64, 4, 64}, 2);
        const Sent sent = router.receive(invite).at(0);
        const Sent ringing = router.answer(sent, 180).at(0);
        router.answer(router.receive(in_dialog(invite, ringing, "BYE")).at(0), 200);
        if (restarts) router.crash();
        router.answer(sent, 180);
        const Output output = router.answer(sent, status);
        ASSERT_EQ(output.size(), 2);
        EXPECT_EQ(output[1].status(), 487);
        EXPECT_EQ(router.outcomes.at(0)["outcome"].text(), "cancelled");
      }
    }
  }
}

TEST(Race, AByeForOneForkLeavesTheOthersTheirAnswerAndTheirFailover) {
  for (const bool bye_comes_first : {false, true}) {
    for (const int status : {200, 480}) {
      Router router;
      const Sent sent = router.receive(Request{}).at(0);
      const auto other_fork = [&](int code) {
        return router.receive(replaced(response_to(sent, code), "tag=far", "tag=other"), sent.flow);
      };
      const Request bye = in_dialog({}, router.answer(sent, 180).at(0), "BYE");
      if (!bye_comes_first) other_fork(180);
      router.receive(bye);
      if (bye_comes_first) other_fork(180);
      EXPECT_EQ(other_fork(status).summary(), status == 200 ? "200>phone" : "ACK>11 INVITE>12");
    }
  }
}

TEST(Race, NoOtherMemberRingsForACallerWhoHasHungUpWithBye) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  router.answer(router.receive(in_dialog({}, router.answer(sent, 180).at(0), "BYE")).at(0), 200);
  const Output later = router.wait(1h);
  EXPECT_EQ(later.only("487").at(0).flow, flow("10.45.0.7"));
  EXPECT_EQ(router.outcomes.at(0)["attempts"].items().size(), 1);
  EXPECT_EQ(router.outcomes.at(0)["outcome"].text(), "cancelled");
}

TEST(Race, ACallerWhoEndsTheLaterOfTwoForksStillWaits) {
  for (const bool restarts : {false, true}) {
    Router router;
    const Sent sent = router.receive(Request{}).at(0);
    router.answer(sent, 180);
    const Sent second =
        router.receive(replaced(response_to(sent, 180), "tag=far", "tag=other"), sent.flow).at(0);
    if (restarts) router.crash();
    router.answer(router.receive(in_dialog({}, second, "BYE")).at(0), 200);
    EXPECT_EQ(router.answer(sent, 487).summary(), "ACK>11 380>phone");
  }
}

// The member's response as it would come from the fork with that tag.
Output from_fork(Router& router, const Sent& sent, int status, const std::string& tag) {
  return router.receive(replaced(response_to(sent, status), ";tag=far", tag.empty() ? "" : ";tag=" + tag),
                        sent.flow);
}

TEST(Race, ACallerWhoHasEndedEveryEarlyDialogHasCancelled) {
  for (const std::string other : {"is left too", "ends with 199", "has no tag", "stays"}) {
    for (const bool restarts : {false, true}) {
      Router router;
      const Sent sent = router.receive(Request{}).at(0);
      const Sent first = from_fork(router, sent, 181, other == "has no tag" ? "" : "other").at(0);
      const Sent second = router.answer(sent, 180).at(0);
      if (other == "is left too") router.receive(in_dialog({}, first, "BYE"));
      if (other == "ends with 199") from_fork(router, sent, 199, "other");
      if (restarts) router.crash();
      router.receive(in_dialog({}, second, "BYE"));
      EXPECT_EQ(router.answer(sent, 487).at(1).status(), other == "stays" ? 380 : 487) << other;
    }
  }
}

TEST(Race, ACallerWhoseLastDialogTheCalleeEndsStillWaits) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  router.answer(sent, 180);
  router.receive(in_dialog({}, from_fork(router, sent, 180, "other").at(0), "BYE"));
  router.answer(sent, 199);
  EXPECT_EQ(router.answer(sent, 503).summary(), "ACK>11 INVITE>12");
}

TEST(Answer, ThatCameAfterOur380IsConfirmedByAByeInItsDialog) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  router.answer(sent, 180);
  router.engine().deny_resources("call-1", router.now());
  router.receive(in_dialog({}, router.answer(sent, 200).only("200").at(0), "BYE"));
  EXPECT_TRUE(router.confirmations.at(0).confirmed);
}

TEST(Race, ACallerWhoLeavesDuringTheSecondSearchEndsIt) {
  for (const int status : {0, 486, 503}) {
    Router router;
    const Sent first = router.receive(Request{}).at(0);
    const Request bye = in_dialog({}, router.answer(first, 180).at(0), "BYE");
    const Sent second = router.answer(first, 503).at(1);
    router.receive(bye);
    if (status != 0) router.answer(second, status);
    router.wait(10s);
    EXPECT_EQ(router.outcomes.at(0)["outcome"].text(), "cancelled") << status;
    EXPECT_EQ(router.outcomes.at(0)["attempts"].items().size(), 2) << status;
  }
}

TEST(Race, ACallerWhoLeavesAfterTheLastMembersTurnHasCancelledToo) {
  Router router;
  const Sent first = router.receive(Request{}).at(0);
  const Request bye = in_dialog({}, router.answer(first, 180).at(0), "BYE");
  router.answer(first, 503);
  router.wait(1500ms);
  router.receive(bye);
  const Output output = router.wait(10s);
  EXPECT_TRUE(output.only("380").empty());
  EXPECT_FALSE(output.only("487").empty());
  EXPECT_EQ(router.outcomes.at(0)["outcome"].text(), "cancelled");
}

TEST(Race, TheInviteOfACallerWhoHasLeftIsNotRepeatedAfterARestart) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  router.receive(in_dialog({}, router.answer(sent, 180).at(0), "BYE"));
  const Output at_once = router.crash();
  EXPECT_EQ(at_once.only("INVITE").summary() + router.wait(10s).only("INVITE").summary(), "");
  EXPECT_EQ(router.outcomes.at(0)["outcome"].text(), "cancelled");
}

TEST(Answer, IsNotConfirmedByAByeForAnotherFork) {
  for (const bool came_before : {false, true}) {
    Router router;
    const Sent sent = router.receive(Request{}).at(0);
    router.answer(sent, 180);
    const Request bye = in_dialog({}, from_fork(router, sent, 180, "other").at(0), "BYE");
    if (came_before) router.receive(bye);
    router.answer(sent, 200);
    router.receive(bye);
    EXPECT_FALSE(router.wait(2s).only("200").empty());
    EXPECT_TRUE(router.confirmations.empty());
  }
}

}  // namespace
}  // namespace sos::test::early_dialog
