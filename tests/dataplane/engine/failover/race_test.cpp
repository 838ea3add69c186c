// A failure on one branch never ends another that may still answer.
#include <gtest/gtest.h>

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test::race {
namespace {

// The first member has said 100 and then nothing, so the second has been asked too.
struct TwoBranches {
  explicit TwoBranches(const std::string& uri = "urn:service:sos") : request{.uri = uri} {
    first = router.receive(request).at(0);
    router.answer(first, 100);
    second = router.wait(6s).at(0);
  }
  Router router;
  Request request;
  Sent first, second;
};

TEST(Race, A482WaitsForTheFirstCopyAndBlamesNobody) {
  Router router;
  for (int call = 0; call < 4; ++call) {
    const Sent first = router.call_from_another_phone();
    ASSERT_EQ(first.flow, flow("10.60.0.11"));
    router.answer(first, 100);
    const Sent second = router.wait(6s).only("INVITE").at(0);
    EXPECT_EQ(router.answer(second, 482).summary(), "ACK>12");
    EXPECT_EQ(router.wait(3s).only("INVITE").summary(), "");
    EXPECT_EQ(router.answer(first, 200).summary(), "200>phone");
  }
  EXPECT_FALSE(router.is_down("10.60.0.11") || router.is_down("10.60.0.12"));
}

TEST(Race, After482TheNextMemberIsTriedIfTheFirstCopyFails) {
  TwoBranches call;
  call.router.answer(call.second, 482);
  EXPECT_EQ(call.router.answer(call.first, 480).summary(), "ACK>11 INVITE>13");
}

TEST(Race, A482IsNeverRelayed) {
  TwoBranches call;
  call.router.answer(call.second, 482);
  EXPECT_EQ(call.router.wait(4s).timeline(), "10000:380>phone 10000:CANCEL>11");

  Router router;
  EXPECT_EQ(router.answer(router.receive(call.request).at(0), 482).summary(), "ACK>11 INVITE>12");
}

TEST(Race, A482KeepsTheCallWaitingForAFirstCopyWhose100WasLost) {
  Router router;
  const Sent first = router.receive(Request{}).at(0);
  const Sent third = router.answer(router.wait(500ms).back(), 482).at(1);
  router.answer(third, 482);
  EXPECT_EQ(router.wait(8s).only("380").summary(), "");
  EXPECT_EQ(router.answer(first, 200).summary(), "200>phone");
}

TEST(Race, NoFailureOfOneBranchEndsTheOther) {
  for (const std::string uri : {"urn:service:sos", "tel:112"}) {
    for (const int status : {400, 404, 486, 487, 500, 600, 603}) {
      for (const bool first_fails : {false, true}) {
        TwoBranches call(uri);
        const Output held = call.router.answer(first_fails ? call.first : call.second, status);
        EXPECT_EQ(held.summary(), first_fails ? "ACK>11" : "ACK>12") << status;
        EXPECT_EQ(call.router.answer(first_fails ? call.second : call.first, 200).summary(), "200>phone");
        EXPECT_EQ(call.router.outcomes.size(), 1);
      }
    }
  }
}

TEST(Race, TheBestFailureIsRelayedWhenNoBranchIsLeft) {
  for (const auto& [earlier, later, best] : std::vector<std::array<int, 3>>{{486, 500, 486},
                                                                            {500, 486, 486},
                                                                            {486, 603, 603},
                                                                            {603, 486, 603},
                                                                            {486, 404, 486},
                                                                            {486, 503, 486}}) {
    TwoBranches call;
    call.router.answer(call.second, earlier, "", std::to_string(earlier));
    const Sent relayed = call.router.answer(call.first, later, "", std::to_string(later)).at(1);
    EXPECT_EQ(relayed.status(), best);
    EXPECT_EQ(relayed.body(), std::to_string(best));
    EXPECT_EQ(call.router.outcomes.at(0)["status"].integer(), best);
  }
}

TEST(Race, AtTheDeadlineAHeldFailureIsRelayedForAUrnAndRedirectedForANumber) {
  for (const auto& [uri, status] : {std::pair{"urn:service:sos", "486"}, {"tel:112", "380"}}) {
    TwoBranches call(uri);
    call.router.answer(call.second, 486);
    EXPECT_EQ(call.router.wait(4s).summary(), std::string(status) + ">phone CANCEL>11");
  }
}

TEST(Race, OnlyA6xxStopsNewAttempts) {
  for (const int status : {486, 603}) {
    TwoBranches call;
    call.router.answer(call.first, status);
    EXPECT_EQ(call.router.wait(500ms).summary(),
              status == 603 ? "INVITE>12 INVITE>12 603>phone" : "INVITE>12 INVITE>12 INVITE>13");
  }
}

TEST(Race, AMemberThatWasCancelledForOneThatRangGetsItsTurnIfThatFails) {
  TwoBranches call;
  call.router.answer(call.second, 100);
  const Sent cancel = call.router.answer(call.first, 180).at(1);
  call.router.answer(cancel, 200);
  call.router.answer(call.second, 487);
  const Sent third = call.router.answer(call.first, 480).at(1);
  const Output again = call.router.answer(third, 480);
  ASSERT_EQ(again.summary(), "ACK>13 INVITE>12");
  EXPECT_EQ(call.router.answer(again[1], 480).summary(), "ACK>12 380>phone");
}

TEST(Race, A200AfterOur380IsShownInTheSameRecord) {
  Router router;
  const Sent first = router.receive(Request{}).at(0);
  router.receive(Request{}.ack_for(router.wait(3s).only("380").at(0)));
  EXPECT_EQ(router.answer(first, 200).summary(), "200>phone");
  router.answer(first, 200);
  ASSERT_EQ(router.outcomes.size(), 2);
  const json::Value& update = router.outcomes[1];
  EXPECT_EQ(update["id"].text(), router.outcomes[0]["id"].text());
  EXPECT_EQ(update["outcome"].text(), "redirected");
  EXPECT_EQ(update["late_answer"].pretty(), json::Value(true).pretty());
  EXPECT_EQ(update["attempts"].items().at(0)["result"].text(), "answered");
  EXPECT_EQ(router.count(Counter::emergency_redirected), 1);
}

TEST(Race, AMemberThatRingsAndIgnoresProbesCanStillAnswer) {
  Router router;
  router.wait(100ms);
  const Sent sent = router.receive(Request{}).at(0);
  router.answer(sent, 180);
  router.probe_answers["10.60.0.11"] = 0;
  EXPECT_EQ(router.wait(10s).only("CANCEL").summary(), "");
  EXPECT_EQ(router.answer(sent, 200).summary(), "200>phone");
}

TEST(Race, AMessageWaitsForAMemberThatSaid100AndItsLateAnswerIsRecorded) {
  for (const bool says_100 : {true, false}) {
    Router router;
    const Sent sent = router.receive(Request{.method = "MESSAGE"}).at(0);
    if (says_100) router.answer(sent, 100);
    EXPECT_EQ(router.wait(8s).only("380").size(), says_100 ? 0 : 1);
    EXPECT_EQ(router.answer(sent, 200).summary(), says_100 ? "200>phone" : "");
    EXPECT_EQ(router.outcomes.back()["late_answer"].is_true(), !says_100);
  }
}

TEST(Race, AnEcscfThatGetsTwoCopiesKeepsTheCallOfTheAnsweredOne) {
  for (const size_t answered : {0U, 1U}) {
    Router router(as_ecscf());
    Request copy = from_pcscf();
    std::vector<Sent> sent{router.receive(copy).at(0)};
    copy.branch += "-second";
    sent.push_back(router.receive(copy).at(0));
    EXPECT_EQ(router.answer(sent[1 - answered], 482).at(1).status(), 482);
    EXPECT_NE(router.answer(sent[answered], 200, "Contact: <sip:agent@10.60.0.99>\n")
                  .at(0)
                  .header("P-Charging-Vector"),
              "");
    EXPECT_EQ(router.engine().dialogs().size(), 1);
    EXPECT_EQ(router.engine().release("call-1", router.now()), engine::Engine::Intervention::done);
    EXPECT_EQ(router.wait(0s).only("BYE").size(), 2);
  }
}

TEST(Race, AnotherCallersCallWithTheSameCallIdIsNoFirstCopy) {
  Router router(as_ecscf(R"({"pools": {"psap-default": {"kind": "psap",
      "members": [{"uri": "sip:10.60.0.61"}, {"uri": "sip:10.60.0.62", "priority": 2}]}}})"));
  Request invite = from_pcscf();
  router.answer(router.receive(invite).at(0), 180);
  invite.branch += "-other";
  const Sent sent = router.receive(replaced(invite.text(), ";tag=", ";tag=other")).at(0);
  EXPECT_EQ(router.answer(sent, 482).summary(), "ACK>61 INVITE>62");
}

// The member rings, restarts, and passes our repeated INVITE on to the PSAP as a new one.
struct RefusedRepeat {
  explicit RefusedRepeat(bool we_restart) {
    sent = router.receive(request).at(0);
    router.answer(sent, 180);
    router.wait(1s);
    if (!we_restart) router.probe_answers["10.60.0.11"] = 0;
    router.wait(2s);
    router.probe_answers.clear();
    EXPECT_FALSE((we_restart ? router.crash() : router.wait(2s)).only("INVITE").empty());
    router.answer(sent, 100);
    EXPECT_EQ(router.answer(sent, 482).summary(), "ACK>11");
    EXPECT_EQ(router.answer(sent, 482).summary(), "ACK>11");
  }
  Router router;
  Request request{.uri = "urn:service:sos"};
  Sent sent;
};

TEST(Race, A482ToOurRepeatLeavesTheRingingAttemptAsItIs) {
  for (const bool we_restart : {false, true}) {
    for (const int status : {200, 486}) {
      RefusedRepeat call(we_restart);
      EXPECT_EQ(call.router.answer(call.sent, status).back().status(), status);
      EXPECT_EQ(call.router.outcomes.at(0)["attempts"].items().at(0)["status"].integer(), status);
    }
    RefusedRepeat call(we_restart);
    EXPECT_EQ(call.router.receive(call.request.as("CANCEL")).summary(), "200>phone CANCEL>11");
  }
}

TEST(Race, AMemberThatIgnoresProbesIsNotLeftRightAfterItRingsAgain) {
  Router router;
  router.wait(2s);
  const Sent sent = router.receive(Request{}).at(0);
  router.probe_answers["10.60.0.11"] = 0;
  for (int repeat = 0; repeat < 5; ++repeat) {
    EXPECT_EQ(router.answer(sent, 180).summary(), "180>phone");
    EXPECT_EQ(router.wait(4s).summary(), "");
  }
  EXPECT_EQ(router.wait(2s).at(0).flow, flow("10.60.0.12"));
}

TEST(Race, ACallThatRingsForLongWithoutAnAnswerIsCounted) {
  for (const auto& [patience, count] : {std::pair{19s, 0}, {21s, 1}, {301s, 1}}) {
    Router router;
    router.answer(router.receive(Request{}).at(0), 180);
    router.wait(patience);
    router.receive(Request{}.as("CANCEL"));
    EXPECT_EQ(router.count(Counter::emergency_rang_in_vain), count);
  }
}

TEST(Race, AnEcscfCanReleaseACallWhose200CrossedItsCancel) {
  Router router(as_ecscf());
  const Sent sent = router.receive(from_pcscf()).at(0);
  router.answer(sent, 100);
  ASSERT_FALSE(router.wait(10s).only("480").empty());
  EXPECT_EQ(router.answer(sent, 200, "Contact: <sip:agent@10.60.0.99>\n").at(0).status(), 200);
  EXPECT_EQ(router.engine().release("call-1", router.now()), engine::Engine::Intervention::done);
}

TEST(Race, A482DoesNotStopTheSearchIfTheFirstCopysMemberHasDied) {
  for (const bool first_answers : {false, true}) {
    Router router;
    router.wait(2s);
    const Sent first = router.receive(Request{}).at(0);
    router.answer(first, 180);
    router.probe_answers["10.60.0.11"] = 0;
    Output invites;
    for (int step = 0; step < 100 && invites.empty(); ++step) invites = router.wait(100ms).only("INVITE");
    const Output output = router.answer(invites.at(0), 482);
    ASSERT_EQ(output.summary(), "ACK>12 INVITE>13");
    if (first_answers) router.answer(output[1], 482);
    EXPECT_EQ(router.answer(first_answers ? first : output[1], 200).at(0).status(), 200);
  }
}

}  // namespace
}  // namespace sos::test::race
